"""The version, which is also recorded with every stored result."""

VERSION = "0.3.0"
