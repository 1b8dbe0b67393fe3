"""DOLFINx and Firedrake, each as a `Host`."""
