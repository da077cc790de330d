"""One drone's logic for each method. Nothing here knows of clocks, sockets or other drones' true states."""
