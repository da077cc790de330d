limits: {velocity: 1.5, acceleration: 4}
safety: {risk: 1e-5}
drones:
  - {name: cf1, start: [-1, 0, 1], goal: [1, 0, 1]}
  - {name: cf2, start: [1, 0, 1], goal: [-1, 0, 1]}
