"""What the package needs of the operating system: files, signals, cores and a bounded exit."""
