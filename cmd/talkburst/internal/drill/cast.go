package drill

import (
	"crypto/rand"
	"net/netip"
	"strings"
	"time"

	floorserver "github.com/talkburst/talkburst/floor/server"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/server"
	"github.com/talkburst/talkburst/sip"
)

// A crew is a group and its members, of whom the first leads and may pre-empt.
type crew struct {
	group   string
	kind    session.Kind
	pause   time.Duration // a member's mean time between two bursts
	members string
}

var crews = []crew{
	{"fireground", session.Prearranged, 9 * time.Second, "battalion-1 engine-7 engine-12 ladder-3 rescue-2"},
	{"ambulance", session.Prearranged, 12 * time.Second, "ems-lead medic-4 medic-9 medic-15"},
	{"police-north", session.Prearranged, 10 * time.Second, "sergeant-2 patrol-21 patrol-24 patrol-28 canine-1"},
	{"police-south", session.Prearranged, 18 * time.Second, "sergeant-5 patrol-52 patrol-57"},
	{"command", session.Chat, 14 * time.Second, "duty-chief operations planning safety"},
	{"traffic", session.Prearranged, 16 * time.Second, "traffic-lead motor-6 motor-8 tow-2"},
	{"hazmat", session.Prearranged, 20 * time.Second, "hazmat-lead entry-1 decon-1"},
	{"air-support", session.Prearranged, 25 * time.Second, "air-base helicopter-1 drone-3"},
	{"harbour", session.Prearranged, 70 * time.Second, "harbour-master boat-1 boat-4"},
	{"logistics", session.Chat, 22 * time.Second, "depot tanker-5 supply-2"},
	{"utilities", session.Prearranged, 90 * time.Second, "grid-control gas-crew water-crew"},
}

// The temporary group, the user who patches it, and one who is in no group and so is free for a private call.
const (
	incident   = "incident"
	dispatcher = "dispatcher"
	supervisor = "supervisor"
)

const leadPriority = 9

func uri(name string) string { return "sip:" + name + "@example.org" }

// Config returns the drill's server, on a free loopback port and with a password of its own.
func Config() server.Config {
	password := rand.Text()
	cfg := server.Config{
		Listen:   []sip.Listener{{Network: sip.UDP, Addr: netip.MustParseAddrPort("127.0.0.1:0")}},
		Identity: uri("mcptt"),
		Users:    []server.User{{ID: uri(dispatcher), Password: password}, {ID: uri(supervisor), Password: password}},
		Groups: []server.Group{{
			ID: uri(incident), Constituents: []string{uri("hazmat"), uri("traffic")},
			Members: []server.Member{{User: uri(dispatcher), Priority: leadPriority, Type: "dispatcher"}},
		}},
	}
	for _, c := range crews {
		group := server.Group{ID: uri(c.group), Kind: c.kind, Floor: floorserver.Settings{Inactivity: 15 * time.Second}}
		for _, name := range strings.Fields(c.members) {
			cfg.Users = append(cfg.Users, server.User{ID: uri(name), Password: password})
			group.Members = append(group.Members, server.Member{User: uri(name), Priority: 1, Emergency: true})
		}
		group.Members[0].Priority = leadPriority
		cfg.Groups = append(cfg.Groups, group)
	}
	return cfg
}
