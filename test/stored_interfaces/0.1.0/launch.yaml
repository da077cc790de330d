drone.launch.py: [method, name, network, scenario, seed]
swarm.launch.py: [arm, bag, lockstep, method, network, out, overwrite, plant, port, probability, remote, rviz, scenario,
  seed, set, stay, view]
