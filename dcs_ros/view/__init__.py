"""Pictures of plans and flights, and the scene that RViz draws."""
