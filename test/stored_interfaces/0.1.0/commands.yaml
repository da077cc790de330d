dcs:
  arguments: []
  flags: {--version: switch}
dcs launch:
  arguments: ['value, by default circle8']
  flags: {--out: 'value, by default None', --set: 'values, by default None', --seed: 'value, by default 0', --method: 'value,
      by default steering', --plant: 'value, by default model', --lockstep: switch, --stay: switch, --rviz: switch,
    --probability: 'value, by default 0.99', --network: switch, --overwrite: switch, --view: switch, --port: 'value,
      by default 8080', --bag: switch, --arm: switch, --remote: 'values, by default None'}
dcs sim:
  arguments: ['value, required']
  flags: {--out: 'value, by default None', --set: 'values, by default None', --seed: 'value, by default 0', --method: 'value,
      by default steering', --plant: 'value, by default model', --stay: switch, --overwrite: switch, --bag: switch,
    --workers: 'value, by default None'}
dcs plan:
  arguments: ['value, required']
  flags: {--out: 'value, by default None', --set: 'values, by default None', --solver: 'value, by default riccati',
    --centralized: switch, --overwrite: switch}
dcs check:
  arguments: ['value, required']
  flags: {--set: 'values, by default None', --method: 'value, by default steering'}
dcs compare:
  arguments: ['value, required']
  flags: {--method: 'values, by default None', --out: 'value, by default None', --set: 'values, by default None',
    --seed: 'value, by default 0', --plant: 'value, by default model', --overwrite: switch}
dcs example:
  arguments: ['value, required']
  flags: {--out: 'value, by default None', --overwrite: switch}
dcs campaign:
  arguments: ['value, required']
  flags: {--runs: 'value, by default 100', --sweep: 'values, by default None', --out: 'value, by default None',
    --set: 'values, by default None', --seed: 'value, by default 0', --method: 'value, by default steering', --plant: 'value,
      by default model', --workers: 'value, by default None', --dask: 'value, by default None', --overwrite: switch}
dcs import:
  arguments: ['values, required']
  flags: {--out: 'value, by default None', --set: 'values, by default None', --height: 'value, by default 1.0',
    --vehicles: switch, --ceiling: 'value, by default 2.5', --max-boxes: 'value, by default 200', --unknown-is-free: switch,
    --overwrite: switch}
dcs new:
  arguments: ['value, by default circle']
  flags: {--drones: 'value, by default 8', --count: 'value, by default 8', -n: 'value, by default 8', --out: 'value,
      by default None', --set: 'values, by default None', --seed: 'value, by default 0', --overwrite: switch}
dcs schema:
  arguments: []
  flags: {--out: 'value, by default None', --overwrite: switch}
dcs view:
  arguments: ['value, required']
  flags: {--port: 'value, by default 8080', --probability: 'value, by default 0.99'}
dcs report:
  arguments: ['value, required']
  flags: {--out: 'value, by default None', --overwrite: switch}
dcs export:
  arguments: ['value, required']
  flags: {--to: 'value, by default None', --out: 'value, by default None', --height: 'value, by default 1.0', --overwrite: switch}
dcs animate:
  arguments: ['value, required']
  flags: {--out: 'value, by default None', --overwrite: switch}
dcs calibrate:
  arguments: ['value, required']
  flags: {--drone: 'value, by default None', --start: 'value, by default 0.0', --end: 'value, by default None',
    --scenario: 'value, by default None', --out: 'value, by default None', --overwrite: switch}
dcs hil:
  arguments: ['value, required']
  flags: {--out: 'value, by default None', --set: 'values, by default None', --seed: 'value, by default 0', --fault: 'values,
      by default None', --param: 'values, by default None', --duration: 'value, by default None', --overwrite: switch}
dcs fault:
  arguments: ['value, required', 'value, required']
  flags: {--rig: 'value, by default None'}
dcs doctor:
  arguments: ['values, by default None']
  flags: {}
dcs team status:
  arguments: ['value, required', 'values, by default None']
  flags: {--set: 'values, by default None', --network: switch}
dcs team check:
  arguments: ['value, required', 'values, by default None']
  flags: {--set: 'values, by default None', --network: switch}
dcs team arm:
  arguments: ['value, required', 'values, by default None']
  flags: {--set: 'values, by default None', --network: switch}
dcs team takeoff:
  arguments: ['value, required', 'values, by default None']
  flags: {--set: 'values, by default None', --network: switch}
dcs team fly:
  arguments: ['value, required', 'values, by default None']
  flags: {--set: 'values, by default None', --network: switch}
dcs team start:
  arguments: ['value, required', 'values, by default None']
  flags: {--set: 'values, by default None', --network: switch}
dcs team hold:
  arguments: ['value, required', 'values, by default None']
  flags: {--set: 'values, by default None', --network: switch}
dcs team resume:
  arguments: ['value, required', 'values, by default None']
  flags: {--set: 'values, by default None', --network: switch}
dcs team land:
  arguments: ['value, required', 'values, by default None']
  flags: {--set: 'values, by default None', --network: switch}
dcs team stop:
  arguments: ['value, required', 'values, by default None']
  flags: {--set: 'values, by default None', --network: switch}
dcs team release:
  arguments: ['value, required', 'values, by default None']
  flags: {--set: 'values, by default None', --network: switch}
dcs node drone:
  arguments: ['value, required', 'values, required']
  flags: {--seed: 'value, by default 0', --method: 'value, by default steering', --lockstep: switch, --network: switch}
dcs node plant:
  arguments: ['value, required']
  flags: {--out: 'value, by default None', --seed: 'value, by default 0', --method: 'value, by default steering',
    --plant: 'value, by default model', --lockstep: switch, --stay: switch, --late: 'values, by default None', --network: switch,
    --overwrite: switch, --bag: switch}
dcs node pilot:
  arguments: ['value, required', 'value, required']
  flags: {--network: switch}
dcs node monitor:
  arguments: ['value, required']
  flags: {--out: 'value, by default None', --arm: switch, --network: switch}
dcs node guard:
  arguments: ['value, required']
  flags: {--network: switch}
dcs node viewer:
  arguments: ['value, required']
  flags: {--probability: 'value, by default 0.99', --network: switch, --view: switch, --port: 'value, by default
      8080'}
