# Four Crazyflies, commanded by thrust and torques, whose straight paths all cross in the middle of a room.
format: 1
name: consensus_waypoints
dt: 0.1
horizon: 15
duration: 20
model: {type: quadrotor, input: wrench}
noise: {position: 0.002, velocity: 0.01}
cost: {position: 1.0, velocity: 0.3, input: 0.1}
limits:
  velocity: 2
  acceleration: 4
  workspace: {min: [-3, -3, 0.2], max: [3, 3, 2.5]}
safety: {distance: 0.4, risk: 0.0001}
planner: {rounds: 5}
drones:
  - {name: cf1, start: [1.5, 1.5, 1.0], goal: [-1.5, -1.5, 1.5]}
  - {name: cf2, start: [-1.5, 1.5, 1.5], goal: [1.5, -1.5, 1.0]}
  - {name: cf3, start: [-1.5, -1.5, 1.0], goal: [1.5, 1.5, 1.5]}
  - {name: cf4, start: [1.5, -1.5, 1.5], goal: [-1.5, 1.5, 1.0]}
