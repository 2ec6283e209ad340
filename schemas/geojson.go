package schemas

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/paulmach/orb"
)

// geoObject is any object of RFC 7946. orb's own reader would link a BSON library.
type geoObject struct {
	Type        string          `json:"type"`
	Coordinates json.RawMessage `json:"coordinates"`
	Geometry    *geoObject      `json:"geometry"`
	Geometries  []geoObject     `json:"geometries"`
	Features    []geoObject     `json:"features"`
	Properties  struct {
		Name json.RawMessage `json:"name"`
	} `json:"properties"`
}

func (o geoObject) name() (name string) {
	if json.Unmarshal(o.Properties.Name, &name) != nil {
		return string(o.Properties.Name)
	}
	return name
}

// readShape reads an area's polygons. Where a collection names its features, only those with the area's name count.
func readShape(path, name string) (orb.MultiPolygon, error) {
	data, err := readBounded(path)
	if err != nil {
		return nil, fmt.Errorf("cannot be read: %w", errors.Unwrap(err))
	}
	if len(data) > MaxProfileSize {
		return nil, fmt.Errorf("is larger than %d MiB", MaxProfileSize>>20)
	}
	var root geoObject
	if err := json.Unmarshal(bytes.TrimPrefix(data, []byte("\ufeff")), &root); err != nil {
		return nil, fmt.Errorf("is not GeoJSON: %w", err)
	}
	if len(root.Features) > 1 && slices.ContainsFunc(root.Features, func(f geoObject) bool { return f.name() != "" }) {
		if root.Features = slices.DeleteFunc(root.Features, func(f geoObject) bool { return f.name() != name }); len(root.Features) == 0 {
			return nil, fmt.Errorf("has no feature whose name property is %q", name)
		}
	}
	shape, err := root.polygons()
	if err != nil {
		return nil, err
	}
	return shape, checkShape(shape)
}

func (o geoObject) polygons() (shape orb.MultiPolygon, err error) {
	inner := slices.Concat(o.Features, o.Geometries)
	switch o.Type {
	case "Polygon":
		shape = make(orb.MultiPolygon, 1)
		err = json.Unmarshal(o.Coordinates, &shape[0])
	case "MultiPolygon":
		err = json.Unmarshal(o.Coordinates, &shape)
	case "Feature", "FeatureCollection", "GeometryCollection":
		if o.Geometry != nil {
			inner = append(inner, *o.Geometry)
		}
	default:
		return nil, fmt.Errorf("has the type %.32q, where an area needs Polygon or MultiPolygon", o.Type)
	}
	if err != nil {
		return nil, fmt.Errorf("has coordinates that are not those of a %s", o.Type)
	}
	for _, each := range inner {
		more, err := each.polygons()
		if err != nil {
			return nil, err
		}
		shape = append(shape, more...)
	}
	return shape, nil
}

func checkShape(shape orb.MultiPolygon) error {
	if len(shape) == 0 || slices.ContainsFunc(shape, func(p orb.Polygon) bool { return len(p) == 0 }) {
		return errors.New("has no polygon")
	}
	for _, ring := range slices.Concat(shape...) {
		if len(ring) < 3 || len(ring) == 3 && ring[0] == ring[2] {
			return errors.New("needs at least three corners")
		}
		if slices.ContainsFunc(ring, func(p orb.Point) bool { return math.Abs(p.Lon()) > 180 || math.Abs(p.Lat()) > 90 }) {
			return errors.New("has a corner that is not a longitude and a latitude in degrees")
		}
	}
	return nil
}
