# Three drones hop east while one crosses far to the west, and the team's centroid must stay near the middle.
# Fly it with --method cbf, or with planner.safety_filter after another method.
format: 1
name: centroid4
dt: 0.1
horizon: 15
duration: 30
model: {type: double_integrator, dimension: 3}
noise: {position: 0.002, velocity: 0.03}
cost: {position: 1.0, velocity: 0.3, input: 0.1}
limits:
  velocity: 1.5
  acceleration: 4
  workspace: {min: [-4, -3, 0.2], max: [4, 3, 2.5]}
safety:
  distance: 0.3
  risk: 0.00001
  centroid: {min: [-0.25, -0.5, 0.8], max: [0.25, 0.5, 1.6]}
planner: {safety_filter: true}
drones:
  - {name: cf1, start: [-1, -1.2, 1.2], goal: [1, -1.2, 1.2]}
  - {name: cf2, start: [-1, -0.4, 1.2], goal: [1, -0.4, 1.2]}
  - {name: cf3, start: [-1, 1.2, 1.2], goal: [1, 1.2, 1.2]}
  - {name: cf4, start: [3, 0.4, 1.2], goal: [-3, 0.4, 1.2]}
