"""A prior and a constraint in; the mean, members and standard deviation out."""
