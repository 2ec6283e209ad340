package mcptt

import (
	"encoding/xml"
	"time"

	"github.com/frmcs/frmcs/schemas"
)

// LocationInfo is the location-info document of TS 24.379 F.3. One member is set.
type LocationInfo struct {
	Configuration *schemas.Reporting
	Request       *LocationRequest
	Report        *LocationReport
}

// LocationRequest asks for one report, which then has its id.
type LocationRequest struct {
	ID string `xml:"RequestId,attr"`
	// Refresh rules out a location that the server has stored.
	Refresh bool `xml:"refresh,attr,omitempty"`
}

// LocationReport is a location with the reason why it is sent.
type LocationReport struct {
	Location
	RequestID, Trigger string
	// User is set in a report that the server passes on.
	User schemas.SIPURI
}

// The ids of the triggers in a configuration.
const (
	CellTrigger     = "cell"
	PeriodTrigger   = "period"
	DistanceTrigger = "distance"
	// ConfiguredTrigger asks for a report as soon as the configuration has come.
	ConfiguredTrigger = "configured"
)

type locationDocument struct {
	XMLName       xml.Name         `xml:"urn:3gpp:ns:mcpttLocationInfo:1.0 location-info"`
	Configuration *configuration   `xml:"Configuration"`
	Request       *LocationRequest `xml:"Request"`
	Report        *report          `xml:"Report"`
}

type report struct {
	ID       string          `xml:"ReportID,attr,omitempty"`
	Type     string          `xml:"ReportType,attr"`
	Trigger  string          `xml:"TriggerId,omitempty"`
	User     schemas.SIPURI  `xml:"mcptt-reporting-uri,omitempty"`
	Location currentLocation `xml:"CurrentLocation"`
}

type trigger struct {
	ID    string `xml:"TriggerId,attr"`
	Value uint32 `xml:",chardata"`
}

type plainTrigger struct {
	ID string `xml:"TriggerId,attr"`
}

type cellChange struct {
	Any *plainTrigger `xml:"AnyCellChange"`
}

type configuration struct {
	Scope  string `xml:"ConfigScope,attr"`
	Wanted struct {
		Coordinate struct{} `xml:"GeographicalCoordinate"`
		Interval   int      `xml:"minimumIntervalLength"`
		Cell       struct{} `xml:"anyExt>ServingNcgi"`
		Velocity   struct{} `xml:"anyExt>R_BearingAndSpeed"`
	} `xml:"NonEmergencyLocationInformation"`
	Triggers struct {
		Cell       *cellChange  `xml:"CellChange"`
		Period     *trigger     `xml:"PeriodicReport"`
		Distance   *trigger     `xml:"TravelledDistance"`
		Configured plainTrigger `xml:"McpttSignallingEvent>LocationConfigurationReceived"`
		Area       struct{}     `xml:"GeographicalAreaChange"`
	} `xml:"TriggeringCriteria"`
}

func (l LocationInfo) document() locationDocument {
	document := locationDocument{Request: l.Request}
	if r := l.Report; r != nil {
		document.Report = &report{r.RequestID, "NonEmergency", r.Trigger, r.User, r.encode()}
	}
	if wanted := l.Configuration; wanted != nil {
		c := &configuration{Scope: "Full"}
		c.Wanted.Interval, c.Triggers.Configured.ID = 1, ConfiguredTrigger
		if wanted.CellChange {
			c.Triggers.Cell = &cellChange{&plainTrigger{CellTrigger}}
		}
		if wanted.Period.Duration > 0 {
			c.Triggers.Period = &trigger{PeriodTrigger, uint32(wanted.Period.Seconds())}
		}
		if wanted.Distance > 0 {
			c.Triggers.Distance = &trigger{DistanceTrigger, uint32(wanted.Distance)}
		}
		document.Configuration = c
	}
	return document
}

func (d locationDocument) info() (*LocationInfo, error) {
	info := &LocationInfo{Request: d.Request}
	if c := d.Configuration; c != nil {
		info.Configuration = &schemas.Reporting{CellChange: c.Triggers.Cell != nil && c.Triggers.Cell.Any != nil}
		if c.Triggers.Period != nil {
			info.Configuration.Period.Duration = time.Duration(c.Triggers.Period.Value) * time.Second
		}
		if c.Triggers.Distance != nil {
			info.Configuration.Distance = int(c.Triggers.Distance.Value)
		}
	}
	if r := d.Report; r != nil {
		location, err := r.Location.decode()
		if err != nil {
			return nil, err
		}
		info.Report = &LocationReport{location, r.ID, r.Trigger, r.User}
	}
	return info, nil
}
