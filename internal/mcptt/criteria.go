package mcptt

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/frmcs/frmcs/schemas"
)

// CallType is the criterion FRMCS_CallType.
type CallType string

// The call types of FIS 4.3.6.2 and 4.4.5.
const (
	REC                      CallType = "FRMCS_CT_REC"
	DriverToController       CallType = "FRMCS_CT_DRIVER2CONTROLLER_NORMAL"
	DriverToControllerUrgent CallType = "FRMCS_CT_DRIVER2CONTROLLER_URGENT"
	ControllerToDriver       CallType = "FRMCS_CT_CONTROLLER2DRIVER_NORMAL"
	MultiTrain               CallType = "FRMCS_CT_MULTITRAIN_NORMAL"
	MultiTrainUrgent         CallType = "FRMCS_CT_MULTITRAIN_URGENT"
	ControllerToController   CallType = "FRMCS_CT_CONTROLLER2CONTROLLER_NORMAL"
)

// The priorities of TS 103 765-2 table A-1.
const (
	EmergencyPriority schemas.Priority = 101100
	UrgentPriority    schemas.Priority = 100200
	OrdinaryPriority  schemas.Priority = 100201
)

var callTypes = map[CallType]struct {
	right    schemas.Right
	priority schemas.Priority
	rank     int
}{
	REC:                      {schemas.StartREC, EmergencyPriority, 2},
	DriverToController:       {schemas.DriverToController, OrdinaryPriority, 0},
	DriverToControllerUrgent: {schemas.DriverToController, UrgentPriority, 1},
	ControllerToDriver:       {schemas.ControllerToDriver, OrdinaryPriority, 0},
	MultiTrain:               {schemas.MultiTrain, OrdinaryPriority, 0},
	MultiTrainUrgent:         {schemas.MultiTrain, UrgentPriority, 1},
	ControllerToController:   {schemas.ControllerToController, OrdinaryPriority, 0},
}

// Right is what it takes to start such a call.
func (t CallType) Right() schemas.Right { return callTypes[t].right }

// Rank orders calls that compete for a user. The priorities do not: they only name categories.
func (t CallType) Rank() int { return callTypes[t].rank }

// Priority is the requested one, if it has six digits and is in the emergency category exactly for a REC (FIS 3.3.2.1.9).
// Otherwise it is the type's own.
func (t CallType) Priority(requested schemas.Priority) schemas.Priority {
	if requested < 100000 || requested > 999999 || (requested/100 == EmergencyPriority/100) != (t == REC) {
		return callTypes[t].priority
	}
	return requested
}

// Criteria determine a group's participants (FIS 4.3.6.10, 4.4.6). With no list of areas, the caller's location does.
type Criteria struct {
	Type                            CallType
	AddressedAreas, InitiatingAreas []string
	// Aliases and Users are SIP URIs, or the user parts of such.
	Aliases, Users []string
}

// MaxCriteria is the length of the longest list.
const MaxCriteria = 8192

var criterion = regexp.MustCompile(`^\s*([\w ]+?)\s*=\s*(?:"([^"]*)"|([^",]*))\s*(?:,|$)`)

// spelling makes one name of all that the FIS prints for a criterion.
var spelling = strings.NewReplacer("_", "", " ", "", "adressed", "addressed", "initaiting", "initiating")

// ParseCriteria reads a list of the form name="value", name="value".
func ParseCriteria(text string) (c Criteria, err error) {
	if len(text) > MaxCriteria {
		return c, fmt.Errorf("the criteria are longer than %d bytes", MaxCriteria)
	}
	useAddressed, useInitiating, useLocation := true, true, true
	flags := map[string]*bool{"frmcsuseaddressedarea": &useAddressed, "frmcsuseinitiatingarea": &useInitiating, "frmcsuseinitiatorlocation": &useLocation}
	lists := map[string]*[]string{
		"frmcslistofaddressedarea": &c.AddressedAreas, "frmcslistofinitiatingarea": &c.InitiatingAreas,
		"frmcstargetparticipantfa": &c.Aliases, "frmcstargetparticipantlist": &c.Aliases, "frmcstargetparticipantuserid": &c.Users,
	}
	for strings.TrimSpace(text) != "" {
		match := criterion.FindStringSubmatch(text)
		if match == nil {
			return c, fmt.Errorf(`%.64q is not of the form name="value"`, text)
		}
		text = text[len(match[0]):]
		name, value := spelling.Replace(strings.ToLower(match[1])), strings.TrimSpace(match[2]+match[3])
		switch {
		case name == "frmcscalltype":
			err = c.setType(value)
		case flags[name] != nil:
			if *flags[name] = strings.EqualFold(value, "true"); !*flags[name] && !strings.EqualFold(value, "false") {
				err = fmt.Errorf("%s must be True or False", match[1])
			}
		case lists[name] != nil:
			for item := range strings.SplitSeq(value, ";") {
				if item = strings.TrimSpace(item); item != "" {
					*lists[name] = append(*lists[name], item)
				}
			}
		default:
			err = fmt.Errorf("the criterion %.64s is not known", match[1])
		}
		if err != nil {
			return c, err
		}
	}
	if !useAddressed {
		c.AddressedAreas = nil
	}
	if !useInitiating {
		c.InitiatingAreas = nil
	}
	switch {
	case c.Type == "":
		return c, errors.New("FRMCS_CallType is missing")
	case !useLocation && !c.NamesAreas() && !c.NamesTargets():
		return c, errors.New("the criteria name no area and no participant, and rule the caller's location out")
	}
	return c, nil
}

func (c *Criteria) setType(value string) error {
	// The example in FIS 4.4.6.1.3 leaves the ending out.
	for _, t := range []CallType{CallType(value), CallType(value + "_NORMAL")} {
		if _, known := callTypes[t]; known && (c.Type == "" || c.Type == t) {
			c.Type = t
			return nil
		}
	}
	return fmt.Errorf("the call type %.64q is not known, or is not the only one", value)
}

// NamesAreas reports whether the criteria list areas.
func (c Criteria) NamesAreas() bool { return len(c.AddressedAreas)+len(c.InitiatingAreas) > 0 }

// NamesTargets reports whether the criteria list participants.
func (c Criteria) NamesTargets() bool { return len(c.Aliases)+len(c.Users) > 0 }

// Validate finds names that the list's syntax cannot carry.
func (c Criteria) Validate() error {
	for _, list := range [][]string{c.AddressedAreas, c.InitiatingAreas, c.Aliases, c.Users} {
		for _, name := range list {
			if name == "" || strings.ContainsAny(name, `";`) {
				return fmt.Errorf("%q is empty, or has a quotation mark or a semicolon", name)
			}
		}
	}
	return nil
}

// String writes valid criteria as the FIS's tables spell them.
func (c Criteria) String() string {
	items := []string{`FRMCS_CallType="` + string(c.Type) + `"`}
	add := func(flag, name string, list []string) {
		if len(list) > 0 && flag != "" {
			items = append(items, flag+`="True"`)
		}
		if len(list) > 0 {
			items = append(items, name+`="`+strings.Join(list, ";")+`"`)
		}
	}
	if !c.NamesAreas() && c.Type != ControllerToDriver && c.Type != ControllerToController {
		items = append(items, `FRMCS_UseInitiatorLocation="True"`)
	}
	add("FRMCS_UseAdressedArea", "FRMCS_ListOfAdressedArea", c.AddressedAreas)
	add("FRMCS_UseInitiatingArea", "FRMCS_ListOfInitiatingArea", c.InitiatingAreas)
	add("", "FRMCS_TargetParticipantFA", c.Aliases)
	add("", "FRMCS_TargetParticipantUserID", c.Users)
	return strings.Join(items, ",")
}
