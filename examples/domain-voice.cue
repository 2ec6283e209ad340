// domain.cue with voice: two drivers and a controller, on a line with two sections.
base: "domain.cue"

roles: [
	{name: "driver", aliases: ["driver.*"], may: ["startRec", "receiveRec", "driverToController", "multiTrain", "takeOver"]},
	{
		name: "controller"
		aliases: ["controller.*"]
		controller: true
		may: ["startRec", "receiveRec", "endRec", "controllerToDriver", "controllerToController", "multiTrain", "modifyCall", "locate", "interrogate", "takeOver"]
	},
]

users: [
	for user, role in {"cab-1": "driver", "cab-2": "driver", "desk-1": "controller"} {
		mcdataId: "sip:\(user)@a.example"
		login: {username: user, password: "file:secrets/\(user).login"}
		sip: {username: user, password: "file:secrets/\(user).sip"}
		roles: [role]
	},
]

voice: {
	initiatingAreas: [{
		name: "west-inner"
		polygon: [[5.95, 49.9], [6.05, 49.9], [6.05, 50.1], [5.95, 50.1]]
		cells: ["001-01.000000001"]
		controllers: ["controller.west"]
		addresses: ["west"]
	}]
	addressedAreas: [
		{name: "west", geojson: "areas/line.geojson", cells: ["001-01.000000001"], controllers: ["controller.west"]},
		{name: "east", geojson: "areas/line.geojson", controllers: ["controller.east"]},
	]
}
