# What a cluster for gateways should change. The defaults suit work that can wait a second.
history.transferProcessorMaxPollRPS: [{value: 2000}]
history.timerProcessorMaxPollRPS: [{value: 2000}]
history.timerProcessorMaxTimeShift: [{value: 10ms}]
history.workflowIdReuseMinimalInterval: [{value: 0s}]
history.maxInFlightUpdates: [{value: 100}]

# A task queue has one gateway, so more partitions would only make its tasks wait.
matching.numTaskqueueReadPartitions: [{value: 1}]
matching.numTaskqueueWritePartitions: [{value: 1}]
