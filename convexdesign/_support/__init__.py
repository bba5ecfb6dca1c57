"""Helpers for every folder: checks of arguments, linear algebra, memory, threads and deadlines.

Import from its modules, so that the command line starts without CVXPY.
"""
