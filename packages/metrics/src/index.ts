export { EMF_DIMENSION, EMF_NAMESPACE, EmfEncoder, emitEmf } from './emf.ts';
export { METRICS, type Metric, type MetricName } from './names.ts';
export { PROMETHEUS_TYPE, toPrometheus } from './prometheus.ts';
export { activityReadings, processReadings, type Readings } from './readings.ts';
export { type Address, type Serving, serve } from './serve.ts';
