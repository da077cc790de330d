# Four drones with no map fly into a pocket, back out of it, and cross a stand of pillars.
format: 1
name: unseen4
duration: 60
limits:
  velocity: 1.5
  acceleration: 4
  workspace: {min: [-6, -4, 0.4], max: [6, 4, 2]}
safety: {distance: 0.3, risk: 0.000001}
sensor: {range: 2}
obstacles:
  - {type: box, center: [0, 0, 1.2], size: [0.2, 3.6, 2.4], known: false}
  - {type: box, center: [-1.5, 1.7, 1.2], size: [3, 0.2, 2.4], known: false}
  - {type: box, center: [-1.5, -1.7, 1.2], size: [3, 0.2, 2.4], known: false}
  - {type: cylinder, center: [1.6, 2.2], radius: 0.25, known: false}
  - {type: cylinder, center: [1.8, -1.9], radius: 0.25, known: false}
  - {type: cylinder, center: [2.4, 0.2], radius: 0.25, known: false}
  - {type: cylinder, center: [3.2, 1.4], radius: 0.25, known: false}
  - {type: cylinder, center: [3.4, -1.1], radius: 0.25, known: false}
  - {type: cylinder, center: [4.4, 3.4], radius: 0.25, known: false}
drones:
  - {name: cf1, start: [-5, -0.9, 1.2], goal: [5, -0.9, 1.2]}
  - {name: cf2, start: [-5, -0.3, 1.2], goal: [5, -0.3, 1.2]}
  - {name: cf3, start: [-5, 0.3, 1.2], goal: [5, 0.3, 1.2]}
  - {name: cf4, start: [-5, 0.9, 1.2], goal: [5, 0.9, 1.2]}
