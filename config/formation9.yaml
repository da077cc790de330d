# A square of nine, 1.6 m across, squeezes through a door of 0.9 m, forms again, and turns a corner.
format: 1
name: formation9
duration: 60
limits:
  velocity: 1.5
  acceleration: 4
  workspace: {min: [-4.5, -2.5, 0.3], max: [5.5, 4.5, 2.2]}
safety: {distance: 0.3, downwash: 2, risk: 0.00001}
obstacles:
  - {type: box, center: [0, -1.7, 1.25], size: [0.2, 2.5, 2.5]}
  - {type: box, center: [0, 2.7, 1.25], size: [0.2, 4.5, 2.5]}
formation_path:
  - {time: 0, position: [-3, 0, 1.2]}
  - {time: 13, position: [3.5, 0, 1.2]}
  - {time: 18, position: [3.5, 2.5, 1.2], yaw: 1.57}
drones:
  - {name: cf1, start: [-2.2, -0.8, 1.2]}
  - {name: cf2, start: [-2.2, 0, 1.2]}
  - {name: cf3, start: [-2.2, 0.8, 1.2]}
  - {name: cf4, start: [-3, -0.8, 1.2]}
  - {name: cf5, start: [-3, 0, 1.2]}
  - {name: cf6, start: [-3, 0.8, 1.2]}
  - {name: cf7, start: [-3.8, -0.8, 1.2]}
  - {name: cf8, start: [-3.8, 0, 1.2]}
  - {name: cf9, start: [-3.8, 0.8, 1.2]}
