description: An entry of `runs`. It is put into config.schema.yaml, and uses the definitions there.

type: object
additionalProperties: false
required: [name, input, grid]
properties:
  name: {$ref: "#/$defs/name"}
  input: {$ref: "#/$defs/text"}
  grid: {$ref: "#/$defs/text"}
  var: {$ref: "#/$defs/text"}
  select: {$ref: "#/$defs/select"}
  model: {enum: [spde, fgp, frk]}
  members: {$ref: "#/$defs/count"}
  members_per_job: {$ref: "#/$defs/count"}
  seed: {$ref: "#/$defs/seed"}
  covariates: {type: array, items: {$ref: "#/$defs/text"}}
  positive: {$ref: "#/$defs/flag"}
  fill_gaps: {$ref: "#/$defs/flag"}
  sd: {$ref: "#/$defs/flag"}
  float32: {$ref: "#/$defs/flag"}
  nugget: {$ref: "#/$defs/nugget"}
  max_basis: {$ref: "#/$defs/count"}
  basis: {$ref: "#/$defs/shape"}
