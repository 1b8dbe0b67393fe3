"""The parts of a form on a mesh, through the interface `library.Host`."""
