// The profile of a Service Domain.
package profile

#DomainUser: {
	mcdataId!: #SIPURI
	sip!:      #SIPCredentials

	// A home user logs in here. A visitor names its identity at home.
	login?: {username!: #Text, password!: #Secret}
	primaryId?: #SIPURI

	// Remote ids that the user may activate as functional aliases.
	aliases: [...#Id]

	// Names of roles. The user may activate their aliases too.
	roles: [...#Name]
	mayTransmit: *true | bool
	mayMigrate:  *true | bool
}

#Partner: {
	realm!:          #Realm
	sip!:            #SIPServer
	identityServer!: #HTTPS
	ca!:             #Text

	// Shared by the two domains, which authenticate each other's SIP requests with it.
	secret!: #Secret

	// Remote ids that the partner's users may activate here.
	aliases: [...#Id]
}

#Domain: {
	kind!:        "domain"
	version!:     #Version
	name!:        #Name
	realm!:       #Realm
	certificate!: #Text
	key!:         #Text
	keystore?:    #Keystore

	// The URL under which clients reach the identity server; it is the issuer of its tokens.
	identityServer!: #HTTPS
	listen: {
		https:  *":8443" | #HostPort
		sipTls: *":5061" | "" | #HostPort
		sipTcp: *"" | #HostPort
	}
	clientIds: *["frmcs"] | [...#Text]
	tokenLifetime:   *"1h" | #Duration
	maxRegistration: *"1h" | #Duration
	users!: [...#DomainUser]
	partners: [...#Partner]
	roles: [...#Role]

	// Turns MCPTT on. Each user's MCPTT ID is its MCData ID.
	voice?: #Voice

	// Addresses of registrars and proxies that authenticate the users. Whoever connects from one may speak for any user.
	sipCores: [...#IP]

	// The Multipath Gateway counts as the PCF of its address pools.
	pcfs: [...#PCF]
}

#Right: "startRec" | "receiveRec" | "endRec" | "driverToController" | "controllerToDriver" | "controllerToController" | "multiTrain" |
	"modifyCall" | "locate" | "interrogate" | "takeOver" |
	error("must be startRec, receiveRec, endRec, driverToController, controllerToDriver, controllerToController, multiTrain, modifyCall, locate, interrogate or takeOver")

// A function label (FIS 3.1.3). A user has a role's rights while one of its aliases is active.
#Role: {
	name!: #Name

	// Remote ids, in which * stands for any text. An alias belongs to the first role that matches.
	aliases!: [...#Text]

	// Whether several users may hold one alias.
	shared: *false | bool

	// A controller is addressed by the areas that name it, may name areas itself, and pre-empts the floor.
	controller:    *false | bool
	floorPriority: *[if controller {200}, 100][0] | (int & >=1 & <=255) | error("must be from 1 to 255")
	may: [...#Right]
}

#VoiceArea: {
	name!: =~"^[A-Za-z0-9._-]{1,64}$" | error("must be up to 64 letters, digits and . _ -")

	// Corners as [longitude, latitude], or a GeoJSON file of polygons.
	polygon: [...[number & >=-180 & <=180, number & >=-90 & <=90]]
	geojson?: #Text

	// For a train that has no fix.
	cells: [...=~"^[0-9]{3}-[0-9]{2,3}\\.[A-Fa-f0-9]{9}$"] | error("must list cells, such as \"001-01.00000001A\"")

	// Their functional aliases, as remote ids.
	controllers: [...#Id]
}

#Voice: {
	// Where a caller stands decides its controllers, and which areas its REC and multi-train calls address.
	initiatingAreas: [...{#VoiceArea, addresses: [...#Text]}]
	addressedAreas: [...#VoiceArea]

	// When mobile users report their location. Zero turns a trigger off.
	reporting: {
		period:     *"30s" | #Duration
		distance:   *200 | (int & >=0 & <=1000000) | error("must be from 0 to 1000000 metres")
		cellChange: *true | bool
	}

	// T1, T2 and T3 of TS 24.380, and how many requests may wait.
	floor: {
		silence: *"4s" | #Duration
		maxTalk: *"30s" | #Duration
		grace:   *"1s" | #Duration
		queue:   *16 | (int & >=1 & <=250) | error("must be from 1 to 250")
	}

	// Each participant of a call takes two even UDP ports.
	firstPort: *10000 | #Port
	lastPort:  *29999 | #Port

	// Of a call other than a REC.
	maxParticipants: *500 | (int & >=2 & <=5000) | error("must be from 2 to 5000")

	// When a REC that nobody ends is ended, and how long its participants have to come back after a restart.
	recLifetime: *"12h" | #Duration
	recovery:    *"1m" | #Duration

	// The Temporal UI has no authentication, and is off unless it has an address.
	ui: *"" | #HostPort
}

// The reference client, `frmcsctl voice`.
#VoiceClient: {
	kind!:     "voice"
	version!:  #Version
	name!:     #Name
	keystore?: #Keystore
	mcUser!: {
		username!: #Text
		password!: #Secret
		scope:     *"openid 3gpp:mc:ptt_service" | #Text
		sip!:      #SIPCredentials
		visitedSip: [#PLMN]: #SIPCredentials
	}

	// Remote ids, activated in whichever domain serves the client.
	aliases: [...#Id]
	homeDomain!: #PLMN
	domains!: [...{
		plmn!:           #PLMN
		realm:           #Realm
		sip!:            #SIPServer
		psi:             *"sip:mcptt@\(realm)" | #SIPURI
		identityServer!: #HTTPS
		clientId:        *"frmcs" | #Text
		ca!:             #Text
	}]

	// Makes it a cab radio: a tight-coupled application of this On-Board FRMCS.
	gateway?: {
		url!:         #HTTPS
		ca!:          #Text
		certificate!: #Text
		key!:         #Text
		staticId!:    #Id
	}
}
