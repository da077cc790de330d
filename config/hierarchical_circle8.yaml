# The experiment of Zhang and others: eight quadrotors swap across a circle of 2 m.
# Theirs are the circle, the step, the horizon, the distance, the speed limit and ±1.96 N a rotor about hover,
# which implies 0.8 kg. The rest is our choice: the inertia and arm of a frame of that mass, the noise, the
# weights, and a limit on the tilt, which keeps the drones where their linear model is fair.
format: 1
name: hierarchical_circle8
dt: 0.05
horizon: 25
duration: 15
model:
  type: quadrotor
  input: rotors
  mass: 0.8
  inertia: [0.005, 0.005, 0.009]
  arm_length: 0.17
  max_rotor_thrust: 3.924
  torque_per_thrust: 0.016
noise: {position: 0.001, velocity: 0.005}
cost: {position: 1.0, velocity: 0.1, input: 0.02}
limits:
  velocity: 5
  input: {min: [-1.96, -1.96, -1.96, -1.96], max: [1.96, 1.96, 1.96, 1.96]}
  state:
    min: [null, null, null, null, null, null, -0.6, -0.6, null, null, null, null]
    max: [null, null, null, null, null, null, 0.6, 0.6, null, null, null, null]
safety: {distance: 0.35, risk: 0.0001}
drones:
  - {name: q1, start: [2, 0, 0], goal: [-2, 0, 0]}
  - {name: q2, start: [1.41421, 1.41421, 0], goal: [-1.41421, -1.41421, 0]}
  - {name: q3, start: [0, 2, 0], goal: [0, -2, 0]}
  - {name: q4, start: [-1.41421, 1.41421, 0], goal: [1.41421, -1.41421, 0]}
  - {name: q5, start: [-2, 0, 0], goal: [2, 0, 0]}
  - {name: q6, start: [-1.41421, -1.41421, 0], goal: [1.41421, 1.41421, 0]}
  - {name: q7, start: [0, -2, 0], goal: [0, 2, 0]}
  - {name: q8, start: [1.41421, -1.41421, 0], goal: [-1.41421, 1.41421, 0]}
