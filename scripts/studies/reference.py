"""Writes the table of options into docs/options.md."""

from common import publish

from dualtpd_snes.cli.manual import reference_tables

publish("options.md", "options", reference_tables())
