"""The dualtpd command."""
