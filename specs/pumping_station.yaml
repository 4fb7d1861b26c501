spec: 1
name: pumping-station
description: >-
  A polder floods when its pumping station cannot pump. The tree has a vote, a standby supply that can be lost
  in two ways, and a wear-out sequence. The loss of the grid stands in two branches, which are so not independent.
source: An illustration. Every figure is assumed, and none is published.
time_unit: yr

parameters:
  pump_rate:
    value: 0.08 /yr
    uncertainty: {lognormal: {median: pump_rate, error_factor: 2}}
  grid_rate:
    value: 0.2 /yr
    description: Long outages only.
    uncertainty: {lognormal: {median: grid_rate, error_factor: 3}}
  no_start:
    value: 2%
    description: The chance that the generator would not start when called on.
    uncertainty: {triangular: {min: 0.5%, mode: 2%, max: 5%}}

events:
  pump_1: {rate: pump_rate}
  pump_2: {rate: pump_rate}
  pump_3: {rate: pump_rate}
  grid_lost: {rate: grid_rate}
  switch_stuck: {rate: 0.03 /yr}
  generator_dead: {probability: no_start}
  screen_corrodes: {rate: 0.05 /yr}
  screen_collapses: {rate: 0.5 /yr}

event_chains:
  no_changeover:
    description: A switch that sticks matters only if it does so before the grid is lost.
    clocks: parallel
    events: [switch_stuck, grid_lost]
  intake_blocked:
    description: The screen can start to give way only once it has corroded.
    clocks: sequential
    events: [screen_corrodes, screen_collapses]

gates:
  too_few_pumps: {at_least: 2, of: [pump_1, pump_2, pump_3]}
  no_standby: {all: [grid_lost, generator_dead]}
  no_power: {any: [no_changeover, no_standby]}
  station_down: {any: [too_few_pumps, no_power, intake_blocked]}

threats:
  stormier_climate:
    vulnerability_factors: {grid_lost: 1.5, pump_1: 0.3, pump_2: 0.3, pump_3: 0.3}

analyses:
  station: {kind: occurrence, of: station_down, threat: stormier_climate, times: [1 month, 1, 5, 20]}
