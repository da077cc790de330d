# Six drones cross a maze in which no two can pass, and must back into dead ends for each other.
format: 1
name: maze6
dt: 0.1
duration: 90
model: {type: double_integrator, dimension: 2}
noise: {position: 0.002, velocity: 0.011}
cost: {position: 1.0, velocity: 0.3, input: 0.1}
limits:
  velocity: 1
  acceleration: 2
  workspace: {min: [0.15, 0.15], max: [4.35, 4.35]}
safety: {distance: 0.3, downwash: 1, risk: 0.00001}
obstacles:
  - {type: box, center: [2.75, 0.5], size: [0.5, 1]}
  - {type: box, center: [1.25, 0.75], size: [1.5, 0.5]}
  - {type: box, center: [3.75, 1.25], size: [0.5, 1.5]}
  - {type: box, center: [1.75, 2], size: [0.5, 2]}
  - {type: box, center: [0.5, 1.75], size: [1, 0.5]}
  - {type: box, center: [2.75, 1.75], size: [1.5, 0.5]}
  - {type: box, center: [1, 2.75], size: [1, 0.5]}
  - {type: box, center: [3.25, 2.75], size: [1.5, 0.5]}
  - {type: box, center: [2.75, 3.5], size: [0.5, 1]}
  - {type: box, center: [1.5, 3.75], size: [2, 0.5]}
  - {type: box, center: [4, 3.75], size: [1, 0.5]}
  - {type: box, center: [1.75, 4.25], size: [0.5, 0.5]}
drones:
  - {name: cf1, start: [0.25, 0.25], goal: [4.25, 4.25]}
  - {name: cf2, start: [4.25, 4.25], goal: [0.25, 0.25]}
  - {name: cf3, start: [1.25, 4.25], goal: [4.25, 0.25]}
  - {name: cf4, start: [4.25, 0.25], goal: [1.25, 4.25]}
  - {name: cf5, start: [2.25, 2.25], goal: [2.25, 1.25]}
  - {name: cf6, start: [2.25, 4.25], goal: [1.25, 2.25]}
