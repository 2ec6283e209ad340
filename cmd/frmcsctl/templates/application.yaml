# One application, for a gateway's profile to list under applicationFiles.
kind: application
version: 1
appCategory: ato
# Also the name in the application's certificate.
staticId: ato
# What others dial to reach it.
remoteId: ato.train-1
incomingSessions: false
# The passwords are in the gateway's keystore.
mcUser:
  username: ato
  password: keystore:ato.login
  sip:
    username: ato
    password: keystore:ato.sip
