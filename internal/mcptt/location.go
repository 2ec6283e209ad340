package mcptt

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/frmcs/frmcs/schemas/fffis"
)

// Location is a measurement: a position, a serving cell, or both (FIS 3.2.2.1.8).
type Location struct {
	GNSS *fffis.GNSSInformation
	Cell fffis.CellID
	Time time.Time
}

// The steps of TS 23.032 6.1, in degrees, and the codes for an accuracy that is not known.
const (
	longitudeStep = 360.0 / (1 << 24)
	latitudeStep  = 90.0 / (1 << 23)

	unknownAccuracy, unknownSpeed = 127, 255
)

// At is a location at rest, now.
func At(latitude, longitude float64) Location {
	return Location{Time: time.Now(), GNSS: &fffis.GNSSInformation{
		Latitude:           int32(math.Copysign(min(math.Floor(math.Abs(latitude)/latitudeStep), 1<<23-1), latitude)),
		Longitude:          int32(min(math.Floor(longitude/longitudeStep), 1<<23-1)),
		HorizontalAccuracy: unknownAccuracy, SpeedAccuracy: unknownSpeed,
	}}
}

// Degrees is the position of a location that has one.
func (l Location) Degrees() (latitude, longitude float64) {
	return float64(l.GNSS.Latitude) * latitudeStep, float64(l.GNSS.Longitude) * longitudeStep
}

// currentLocation is tCurrentLocationType of TS 24.379 F.3.
type currentLocation struct {
	Coordinate *coordinate `xml:"CurrentCoordinate"`
	Ext        struct {
		Time     string       `xml:"locTimestamp,omitempty"`
		Cell     *servingCell `xml:"CurrentServingNcgi"`
		Velocity *velocity    `xml:"CL_BearingAndSpeed"`
	} `xml:"anyExt"`
}

type coordinate struct {
	Longitude threeBytes `xml:"longitude"`
	Latitude  threeBytes `xml:"latitude"`
	Accuracy  *accuracy  `xml:"anyExt>horizontalaccuracy"`
}

type threeBytes struct {
	Type  string  `xml:"type,attr"`
	Value *uint32 `xml:"threebytes"`
}

type accuracy struct {
	Type  string `xml:"type,attr"`
	Value uint8  `xml:"onebyteunsignedhalfrange"`
}

type servingCell struct {
	Type string `xml:"type,attr"`
	NCGI string `xml:"anyExt>Ncgi"`
}

type velocity struct {
	Type   string `xml:"type,attr"`
	Octets string `xml:"BearingAndSpeed"`
}

const (
	southern, threeByteMask = 1 << 23, 1<<24 - 1
	// fullVelocity is the type of TS 23.032 8.15, which has seven octets.
	fullVelocity = 0x30
)

func (l Location) encode() (c currentLocation) {
	c.Ext.Time = l.Time.UTC().Format("2006-01-02T15:04:05.000Z")
	if plmn, identity, found := strings.Cut(string(l.Cell), "."); found {
		mcc, mnc, _ := strings.Cut(plmn, "-")
		number, _ := strconv.ParseUint(identity, 16, 36)
		c.Ext.Cell = &servingCell{unprotected, fmt.Sprintf("%s%03s%036b", mcc, mnc, number)}
	}
	if g := l.GNSS; g != nil {
		latitude := uint32(g.Latitude)
		if g.Latitude < 0 {
			latitude = southern | uint32(min(-g.Latitude, southern-1))
		}
		c.Coordinate = &coordinate{
			threeBytes{unprotected, new(uint32(g.Longitude) & threeByteMask)}, threeBytes{unprotected, &latitude},
			&accuracy{unprotected, min(g.HorizontalAccuracy, unknownAccuracy)},
		}
		c.Ext.Velocity = &velocity{unprotected, fmt.Sprintf("%04X%04X00%02X%02X", fullVelocity<<8|g.Direction, g.Speed, g.SpeedAccuracy, unknownSpeed)}
	}
	return c
}

var ncgi = regexp.MustCompile(`^(\d{3})(\d{3})([01]{36})$`)

func (c currentLocation) decode() (l Location, err error) {
	if text := strings.TrimSpace(c.Ext.Time); text != "" {
		if l.Time, err = time.Parse(time.RFC3339, text); err != nil {
			// xs:dateTime may leave the zone out.
			if l.Time, err = time.Parse(time.RFC3339, text+"Z"); err != nil {
				return l, errors.New("locTimestamp is not a date and time")
			}
		}
	}
	if c.Ext.Cell != nil {
		match := ncgi.FindStringSubmatch(strings.TrimSpace(c.Ext.Cell.NCGI))
		if match == nil {
			return l, errors.New("the Ncgi is not 6 decimal and 36 binary digits")
		}
		number, _ := strconv.ParseUint(match[3], 2, 36)
		l.Cell = fffis.CellID(fmt.Sprintf("%s-%s.%09X", match[1], strings.TrimPrefix(match[2], "0"), number))
	}
	if c.Coordinate != nil {
		if l.GNSS, err = c.Coordinate.decode(); err == nil && c.Ext.Velocity != nil {
			err = c.Ext.Velocity.decode(l.GNSS)
		}
	}
	return l, err
}

func (c coordinate) decode() (*fffis.GNSSInformation, error) {
	longitude, latitude := c.Longitude.Value, c.Latitude.Value
	if longitude == nil || latitude == nil || max(*longitude, *latitude) > threeByteMask {
		return nil, errors.New("the longitude or the latitude is missing or has more than three bytes")
	}
	g := &fffis.GNSSInformation{
		Longitude: int32(*longitude<<8) >> 8, Latitude: int32(*latitude &^ southern), HorizontalAccuracy: unknownAccuracy, SpeedAccuracy: unknownSpeed,
	}
	if *latitude&southern != 0 {
		g.Latitude = -g.Latitude
	}
	if c.Accuracy != nil {
		g.HorizontalAccuracy = min(c.Accuracy.Value, unknownAccuracy)
	}
	return g, nil
}

func (v velocity) decode(g *fffis.GNSSInformation) error {
	octets, err := hex.DecodeString(strings.TrimSpace(v.Octets))
	if err != nil || len(octets) != 7 {
		return errors.New("BearingAndSpeed is not 14 hex digits")
	}
	g.Direction, g.Speed, g.SpeedAccuracy = binary.BigEndian.Uint16(octets)&0x1ff%360, binary.BigEndian.Uint16(octets[2:]), octets[5]
	return nil
}

// CanonicalCell spells a cell as a decoded report does. An NCGI cannot tell the MNC 01 from 001.
func CanonicalCell(cell fffis.CellID) fffis.CellID {
	decoded, _ := Location{Cell: cell}.encode().decode()
	return decoded.Cell
}
