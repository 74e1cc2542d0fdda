"""Solutions of formulas in disjunctive normal form."""
