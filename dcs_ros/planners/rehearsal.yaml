# The smallest flight that calls every kernel. See warm_up in methods.py.
horizon: 5
model: {type: double_integrator, dimension: 2}
limits: {velocity: 1, workspace: {min: [-1, -1], max: [1, 1]}}
obstacles: [{type: cylinder, center: [0, 0], radius: 0.1}]
drones:
  - {name: a, start: [-0.5, 0], goal: [0.5, 0]}
  - {name: b, start: [-0.5, 0.5], goal: [0.5, -0.5]}
