# Eight drones trade places among shelves. No two can pass in an aisle.
format: 1
name: warehouse8
dt: 0.1
duration: 90
model: {type: double_integrator, dimension: 2}
noise: {position: 0.002, velocity: 0.011}
cost: {position: 1.0, velocity: 0.3, input: 0.1}
limits:
  velocity: 1
  acceleration: 2
  workspace: {min: [0.15, 0.15], max: [7.35, 3.35]}
safety: {distance: 0.3, downwash: 1, risk: 0.00001}
obstacles:
  - {type: box, center: [2.25, 0.75], size: [2.5, 0.5]}
  - {type: box, center: [5.25, 0.75], size: [2.5, 0.5]}
  - {type: box, center: [2.25, 1.75], size: [2.5, 0.5]}
  - {type: box, center: [5.25, 1.75], size: [2.5, 0.5]}
  - {type: box, center: [2.25, 2.75], size: [2.5, 0.5]}
  - {type: box, center: [5.25, 2.75], size: [2.5, 0.5]}
drones:
  - {name: cf1, start: [1.75, 0.25], goal: [5.75, 3.25]}
  - {name: cf2, start: [5.75, 3.25], goal: [1.75, 0.25]}
  - {name: cf3, start: [1.25, 1.25], goal: [6.25, 1.25]}
  - {name: cf4, start: [6.25, 1.25], goal: [2.25, 1.25]}
  - {name: cf5, start: [2.25, 2.25], goal: [5.25, 2.25]}
  - {name: cf6, start: [5.25, 2.25], goal: [1.25, 2.25]}
  - {name: cf7, start: [1.25, 3.25], goal: [6.25, 0.25]}
  - {name: cf8, start: [6.25, 0.25], goal: [3.75, 2.25]}
