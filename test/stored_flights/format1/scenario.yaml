format: 1
name: pair
dt: 0.1
horizon: 15
duration: 0.3
model: {type: double_integrator, dimension: 2}
noise: {position: 0.002, velocity: 0.03}
cost: {position: 1, velocity: 0.3, input: 0.1}
limits: {}
safety: {distance: 0.3, downwash: 1, risk: 0.001}
network: {delay: 0, jitter: 0, loss: 0}
planner: {rounds: 2, replan_every: 1, safety_filter: false, consensus: {penalty: 4}, hierarchical: {neighbours: predictions, model: scheduled, keep_in_range: true}, centralized: {}}
obstacles: []
drones:
  - {name: cf1, start: [-1, 0], goal: [1, 0]}
  - {name: cf2, start: [1, 1], goal: [-1, 1]}
