package sip

import (
	"math"
	"strings"
	"testing"
)

// The numbers are worked out by hand from TS 23.032 6.1.
func TestCoordinates(t *testing.T) {
	for where, want := range map[[2]float64][2]string{{48, 2}: {"4473924", "93206"}, {-45, -90}: {"12582912", "12582912"}, {90, 180}: {"8388607", "8388608"}} {
		m := Content{Location: &Location{Known: true, Latitude: where[0], Longitude: where[1]}}.Message()
		for i, name := range []string{"latitude", "longitude"} {
			if !strings.Contains(string(m.Body), "<"+name+` type="Normal"><threebytes>`+want[i]+"<") {
				t.Errorf("%v: want the %s %s in %s", where, name, want[i], m.Body)
			}
		}
		c, err := m.Content()
		if err != nil || math.Abs(c.Location.Latitude-where[0]) > 1e-4 || math.Abs(math.Remainder(c.Location.Longitude-where[1], 360)) > 1e-4 {
			t.Errorf("%v came back as %+v, %v", where, c.Location, err)
		}
	}
}

func TestAReferralHoldsItsInvite(t *testing.T) {
	entry := Referral("sip:bob@x", Content{Info: &Info{SessionType: Private, ClientID: "a b+c&d"}}.Message(H("Answer-Mode", "Auto")))
	target, invite, err := ParseReferral(entry)
	c, _ := invite.Content()
	if strings.ContainsAny(entry, " <>\"+") || err != nil || target != "sip:bob@x" || !invite.Headers.Has("Answer-Mode", "Auto") || c.Info.ClientID != "a b+c&d" {
		t.Errorf("%s came back as %s, %+v, %v", entry, target, invite, err)
	}
	if _, _, err := ParseReferral("sip:bob@x?body=%zz"); RefusalOf(err).Status != 400 {
		t.Errorf("got %v", err)
	}
}
