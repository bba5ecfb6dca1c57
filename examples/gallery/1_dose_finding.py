"""A dose-finding study, unsure of the dose of half effect."""

import convexdesign as cd


def emax(dose, p):
    return p[0] + p[1] * dose[:, 0] / (p[2] + dose[:, 0])


model = cd.Regression(emax, parameters=[[0, 1, half] for half in (5, 25, 100)])
study = cd.optimal_design(model, {"dose (mg)": cd.Uniform(0, 150)}, robust="maximin")
print(study.table)
cd.plot.sensitivity(study)
