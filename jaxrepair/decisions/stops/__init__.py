"""The coming stops of a fleet, planned or not, from which budgets and availability follow."""
