"""The drivers of real vehicles. Each implements ``vehicles.link.Link``."""
