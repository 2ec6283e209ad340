temporalGrpcAddress: 172.28.3.11:7233
host: 0.0.0.0
port: 8233
enableUi: true
defaultNamespace: frmcs

# It has no login, and ending a workflow by hand would strand its tunnel.
disableWriteActions: true
disableNewsFetch: true
cors: {cookieInsecure: true}
