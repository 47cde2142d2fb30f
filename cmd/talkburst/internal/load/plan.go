// Package load runs many user agents against a server, and measures the KPIs of 3GPP TS 22.179.
package load

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"regexp"
	"time"

	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/voice"
	"github.com/talkburst/talkburst/sip"
)

// Plan describes a run. The users are u1, u2 and so on, and fill the groups g1, g2 and so on in order.
type Plan struct {
	Server                sip.Listener
	Domain, PSI, Password string
	// Key, if set, is every user's, and protects the media.
	Key session.Key
	// Local holds the clients' IP addresses, which they take in turn. If it is not set, the system picks.
	Local netip.Prefix
	Codec sdp.Codec
	// Affiliate makes each user publish its settings and its group after registering.
	Affiliate bool

	Groups, Members int
	// Surge is the number of further groups, whose calls all begin in the middle second of the run.
	Surge int
	// Rate is how many users register, join or leave each second, before and after the run.
	Rate int

	Duration, Burst time.Duration
	// Talking is the share of the time for which each group talks.
	Talking float64
	// Contend is the share of bursts in which a second member presses, and Late of those in which a member rejoins.
	Contend, Late float64
	// CallBursts ends each call after that many bursts, so that the next press makes a new one. 0 is never.
	CallBursts int
	Seed       uint64

	// Failover keeps every call talking, lets nobody redial, and watches what becomes of the calls.
	Failover bool
	// Retry is the time after which an unanswered Floor Request or Release is repeated: T101 and T100.
	Retry time.Duration
}

const (
	mostUsers    = 200_000
	longestRun   = 24 * time.Hour
	shortestGap  = 100 * time.Millisecond // between one burst and the next
	longestRetry = time.Second
)

var domainPattern = regexp.MustCompile(`^[A-Za-z0-9.-]+$`)

func (p Plan) users() int { return (p.Groups + p.Surge) * p.Members }

// Validate names the flag of the first value that cannot be used.
func (p Plan) Validate() error {
	share := func(f float64) bool { return f >= 0 && f <= 1 }
	switch {
	case p.Groups < 1 || p.Members < 2 || p.Surge < 0:
		return errors.New("--groups must be at least 1, --members at least 2, and --surge at least 0")
	case max(p.Groups, p.Surge, p.Members) > mostUsers || p.users() > mostUsers:
		return fmt.Errorf("--groups, --surge and --members make more than %d users", mostUsers)
	case p.Duration <= 0 || p.Duration > longestRun:
		return fmt.Errorf("--duration must be above 0 and at most %v", longestRun)
	case p.Burst < shortestGap || p.Burst > time.Hour:
		return fmt.Errorf("--burst must be from %v to 1h", shortestGap)
	case !share(p.Talking) || !share(p.Contend) || !share(p.Late):
		return errors.New("--talking, --contend and --late are shares from 0 to 1")
	case p.Rate < 1 || p.CallBursts < 0:
		return errors.New("--rate must be at least 1, and --call-bursts at least 0")
	case p.Retry < voice.FrameTime || p.Retry > longestRetry:
		return fmt.Errorf("--retry must be from %v to %v", voice.FrameTime, longestRetry)
	case p.Failover && (p.Talking != 1 || p.Late != 0 || p.CallBursts != 0 || p.Surge != 0):
		return errors.New("with --failover every call talks throughout and nobody redials: leave out --talking, --late, --call-bursts and --surge")
	case !domainPattern.MatchString(p.Domain):
		return fmt.Errorf("--domain %q is not a domain such as example.org", p.Domain)
	case p.Local.IsValid() && p.Local.Addr().Is4() != p.Server.Addr.Addr().Is4():
		return errors.New("--local and --server are of different IP families")
	}
	return nil
}

func (p Plan) user(n int) string  { return fmt.Sprintf("sip:u%d@%s", n+1, p.Domain) }
func (p Plan) group(n int) string { return fmt.Sprintf("sip:g%d@%s", n+1, p.Domain) }

// period is the time from one of a group's presses to the next.
func (p Plan) period() time.Duration {
	if p.Failover {
		return p.Burst + voice.FrameTime
	}
	return max(time.Duration(min(float64(p.Burst)/p.Talking, float64(100*longestRun))), p.Burst+shortestGap)
}

// address returns the IP address of a user. It leaves out the first and the last of a network.
func (p Plan) address(n int) netip.Addr {
	if !p.Local.IsValid() || p.Local.IsSingleIP() {
		return p.Local.Addr()
	}
	octets := p.Local.Masked().Addr().AsSlice()
	host := 1 + n%max(1, 1<<min(20, 8*len(octets)-p.Local.Bits())-2)
	for i := range 3 {
		octets[len(octets)-1-i] |= byte(host >> (8 * i))
	}
	ip, _ := netip.AddrFromSlice(octets)
	return ip
}

// WriteConfig writes the configuration of a Talkburst server that fits the plan.
func (p Plan) WriteConfig(out io.Writer) error {
	key := ""
	if p.Key.Present() {
		key = fmt.Sprintf(`, key: "%x"`, p.Key[:])
	}
	w := bufio.NewWriter(out) // Flush reports any failure
	_, _ = fmt.Fprintf(w, "sip:\n  listen: [\"udp://%v\", \"tcp://%[1]v\"]\n  identity: %q\n", p.Server.Addr, p.PSI)
	_, _ = fmt.Fprintf(w, "floor:\n  stop_talking: %v\n  inactivity: %v\nusers:\n", max(30*time.Second, 2*p.Burst), longestRun)
	for n := range p.users() {
		_, _ = fmt.Fprintf(w, "  - {id: %s, password: %q%s}\n", p.user(n), p.Password, key)
	}
	_, _ = fmt.Fprintln(w, "groups:")
	for n := range p.users() {
		if n%p.Members == 0 {
			_, _ = fmt.Fprintf(w, "  - id: %s\n    members:\n", p.group(n/p.Members))
		}
		_, _ = fmt.Fprintf(w, "      - user: %s\n", p.user(n))
	}
	return w.Flush()
}
