# @package _global_
# What every experiment has. docs/experiments.md explains the keys.
experiment:
  data: ${oc.env:TBD_TORCH_DATA,data}
  command: null
  module: null
  recording: null
  truth: null
  needs: []
  objective: null
  cases: {}
  size: full
  tiny: ???
  output: null
  jobs: null
