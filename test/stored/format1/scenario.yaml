format: 1
name: plan_crossing
dt: 0.6
horizon: 6
duration: 60.0
model: {type: double_integrator, dimension: 2}
noise: {position: 0.005, velocity: 0.06}
cost: {position: 0.01, velocity: 0.01, input: 1.0}
limits: {acceleration: 4.0}
safety: {distance: 0.4, downwash: 1.0, risk: 0.001}
network: {delay: 0.0, jitter: 0.0, loss: 0.0}
planner:
  rounds: 2
  replan_every: 1
  safety_filter: false
  consensus: {penalty: 4.0}
  hierarchical: {neighbours: predictions, model: scheduled, keep_in_range: true}
  centralized: {}
obstacles:
- center: [1.2, -0.9]
  position_std: 0.0
  velocity_std: 0.0
  type: cylinder
  radius: 0.25
drones:
- name: cf1
  start: [-2.0, 0.0]
  goal: [2.0, 0.0]
  goal_std: {position: 0.2}
