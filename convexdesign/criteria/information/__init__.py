"""Linear models, their information matrices, and the criteria that are functions of those."""
