# A tunnel 0.36 m wide, for a drone 0.3 m wide. It fits only by steering its covariance: try --set planner.gains=fixed.
format: 1
name: tunnel
dt: 0.1
horizon: 15
duration: 20
model: {type: double_integrator, dimension: 2}
noise: {position: 0.002, velocity: 0.03}
cost: {position: 1.0, velocity: 0.3, input: 0.1}
limits:
  velocity: 1.5
  acceleration: 4
  workspace: {min: [-3, -2], max: [3, 2]}
safety: {distance: 0.3, downwash: 1, risk: 0.00001}
obstacles:
  - {type: box, center: [0, 1.68], size: [2, 3]}
  - {type: box, center: [0, -1.68], size: [2, 3]}
drones:
  - {name: cf1, start: [-2.5, 0.5], goal: [2.5, -0.5]}
