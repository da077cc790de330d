# Eight references pass through one point at one time. The drones leave them just enough, and rejoin them.
format: 1
name: crossing8
duration: 30
limits: {velocity: 1.5, acceleration: 4}
safety: {distance: 0.3, risk: 0.00001}
drones:
  - {name: cf1, start: [3, 0, 1.2], reference: [{time: 8, position: [-3, 0, 1.2]}]}
  - {name: cf2, start: [2.12, 2.12, 1.2], reference: [{time: 8, position: [-2.12, -2.12, 1.2]}]}
  - {name: cf3, start: [0, 3, 1.2], reference: [{time: 8, position: [0, -3, 1.2]}]}
  - {name: cf4, start: [-2.12, 2.12, 1.2], reference: [{time: 8, position: [2.12, -2.12, 1.2]}]}
  - {name: cf5, start: [-3, 0, 1.2], reference: [{time: 8, position: [3, 0, 1.2]}]}
  - {name: cf6, start: [-2.12, -2.12, 1.2], reference: [{time: 8, position: [2.12, 2.12, 1.2]}]}
  - {name: cf7, start: [0, -3, 1.2], reference: [{time: 8, position: [0, 3, 1.2]}]}
  - {name: cf8, start: [2.12, -2.12, 1.2], reference: [{time: 8, position: [-2.12, 2.12, 1.2]}]}
