"""Plans and flights for people to see: pictures, the report, the 3-D page and the scene that RViz draws."""
