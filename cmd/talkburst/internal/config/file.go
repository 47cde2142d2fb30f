package config

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/talkburst/talkburst/session/server"
	"github.com/talkburst/talkburst/sip"
)

// file is the configuration file. A pointer tells a key that is absent from one that is zero.
type file struct {
	SIP struct {
		Listen         []listener    `yaml:"listen"`
		Identity       string        `yaml:"identity"`
		Trusted        []network     `yaml:"trusted"`
		EntryPoint     string        `yaml:"entry_point"`
		SessionExpires time.Duration `yaml:"session_expires"`
		Digest         []string      `yaml:"digest"`
		TLS            *tlsSection   `yaml:"tls"`
	} `yaml:"sip"`
	Media struct {
		Address       address   `yaml:"address"`
		Ports         ports     `yaml:"ports"`
		Networks      []network `yaml:"networks"`
		Multiplex     bool      `yaml:"multiplex"`
		MulticastHops *uint8    `yaml:"multicast_hops"`
	} `yaml:"media"`
	Floor floorSection `yaml:"floor"`
	Calls struct {
		AnswerTimeout        time.Duration  `yaml:"answer_timeout"`
		MaxPrivateDuration   time.Duration  `yaml:"max_private_duration"`
		MaxEmergencyDuration time.Duration  `yaml:"max_emergency_duration"`
		DrainTimeout         *time.Duration `yaml:"drain_timeout"`
		PrivateProtection    string         `yaml:"private_protection"`
		ResourcePriority     struct {
			Normal        string `yaml:"normal"`
			ImminentPeril string `yaml:"imminent_peril"`
			Emergency     string `yaml:"emergency"`
		} `yaml:"resource_priority"`
	} `yaml:"calls"`
	Limits struct {
		Connections       *uint16 `yaml:"connections"`
		CallsPerUser      *uint16 `yaml:"calls_per_user"`
		RequestsPerUser   *uint16 `yaml:"requests_per_user"`
		RequestsPerSource *uint16 `yaml:"requests_per_source"`
		FailedLogins      *uint16 `yaml:"failed_logins"`
	} `yaml:"limits"`
	Tokens *struct {
		KeySet   string `yaml:"key_set"`
		Issuer   string `yaml:"issuer"`
		Audience string `yaml:"audience"`
	} `yaml:"tokens"`
	Strict  bool            `yaml:"strict"`
	State   string          `yaml:"state"`
	Record  string          `yaml:"record"`
	Admin   *adminSection   `yaml:"admin"`
	Cluster *clusterSection `yaml:"cluster"`
	Users   []user          `yaml:"users"`
	Groups  []group         `yaml:"groups"`
	Peers   []peer          `yaml:"peers"`

	GroupDocuments []string `yaml:"group_documents"`
}

type tlsSection struct {
	Certificate string `yaml:"certificate"`
	Key         string `yaml:"key"`
	CA          string `yaml:"ca"`
	ClientCA    string `yaml:"client_ca"`
}

type peer struct {
	ID           string   `yaml:"id"`
	Address      listener `yaml:"address"`
	Password     string   `yaml:"password"`
	PasswordFile string   `yaml:"password_file"`
	Key          string   `yaml:"key"`
	KeyFile      string   `yaml:"key_file"`
	Groups       []string `yaml:"groups"`
	MayPatch     []string `yaml:"may_patch"`
}

type floorSection struct {
	EndOfMedia         time.Duration `yaml:"end_of_media"`
	StopTalking        time.Duration `yaml:"stop_talking"`
	Grace              time.Duration `yaml:"grace"`
	Inactivity         time.Duration `yaml:"inactivity"`
	IdleRepeat         time.Duration `yaml:"idle_repeat"`
	RevokeRepeat       time.Duration `yaml:"revoke_repeat"`
	GrantRepeat        time.Duration `yaml:"grant_repeat"`
	RetryAfter         time.Duration `yaml:"retry_after"`
	PreemptivePriority *uint8        `yaml:"preemptive_priority"`
	QueueLimit         *uint8        `yaml:"queue_limit"`
	AckGrants          *bool         `yaml:"ack_grants"`
	PriorityLevels     *uint16       `yaml:"priority_levels"`
	Rules              []rule        `yaml:"rules"`
}

type rule struct {
	Type              string   `yaml:"type"`
	MinPriority       uint8    `yaml:"min_priority"`
	MinUserPriority   uint8    `yaml:"min_user_priority"`
	Urgency           string   `yaml:"urgency"`
	Call              []string `yaml:"call"`
	TalkerType        string   `yaml:"talker_type"`
	TalkerMaxPriority *uint8   `yaml:"talker_max_priority"`
	TalkerUrgency     string   `yaml:"talker_urgency"`
	Priority          *uint8   `yaml:"priority"`
	Outcome           string   `yaml:"outcome"`
}

type user struct {
	ID             string   `yaml:"id"`
	Password       string   `yaml:"password"`
	PasswordMD5    string   `yaml:"password_md5"`
	PasswordSHA256 string   `yaml:"password_sha256"`
	PasswordFile   string   `yaml:"password_file"`
	Key            string   `yaml:"key"`
	KeyFile        string   `yaml:"key_file"`
	IMPUs          []string `yaml:"impus"`
	Alias          string   `yaml:"alias"`
	Privacy        bool     `yaml:"privacy"`
	Priority       *uint8   `yaml:"priority"`
	Emergency      bool     `yaml:"emergency"`
	ForceAnswer    bool     `yaml:"force_answer"`
	Strict         *bool    `yaml:"strict"`
}

type group struct {
	ID              string        `yaml:"id"`
	Kind            string        `yaml:"kind"`
	Queueing        *bool         `yaml:"queueing"`
	Protection      string        `yaml:"protection"`
	Override        string        `yaml:"override"`
	MaxTalkers      *uint8        `yaml:"max_talkers"`
	Hear            string        `yaml:"hear"`
	AudioCutIn      bool          `yaml:"audio_cut_in"`
	Multicast       endpoint      `yaml:"multicast"`
	Constituents    []string      `yaml:"constituents"`
	Codec           string        `yaml:"codec"`
	Floor           floorSection  `yaml:"floor"`
	MaxParticipants uint16        `yaml:"max_participants"`
	MaxDuration     time.Duration `yaml:"max_duration"`
	RequiredTimeout time.Duration `yaml:"required_timeout"`
	WithoutRequired string        `yaml:"without_required"`
	Members         []member      `yaml:"members"`
}

type member struct {
	User          string `yaml:"user"`
	Priority      *uint8 `yaml:"priority"`
	ReceiveOnly   bool   `yaml:"receive_only"`
	Required      bool   `yaml:"required"`
	Emergency     bool   `yaml:"emergency"`
	ImminentPeril bool   `yaml:"imminent_peril"`
	Type          string `yaml:"type"`
	MultiTalker   *bool  `yaml:"multi_talker"`
}

// UnmarshalText takes a member that is only a URI.
func (m *member) UnmarshalText(text []byte) error {
	m.User = string(text)
	return nil
}

type listener sip.Listener

func (l *listener) UnmarshalText(text []byte) error {
	parsed, err := sip.ParseListener(string(text))
	*l = listener(parsed)
	return err
}

type address netip.Addr

func (a *address) UnmarshalText(text []byte) error {
	ip, err := netip.ParseAddr(strings.Trim(string(text), "[]"))
	if *a = address(ip.Unmap()); err != nil {
		return fmt.Errorf("%q is not an IP address", text)
	}
	return nil
}

type endpoint netip.AddrPort

func (e *endpoint) UnmarshalText(text []byte) error {
	addr, err := netip.ParseAddrPort(string(text))
	if *e = endpoint(addr); err != nil {
		return fmt.Errorf("%q is not an IP address with a port, such as 192.0.2.1:7060 or 239.1.2.3:30000", text)
	}
	return nil
}

type network netip.Prefix

// UnmarshalText takes a lone address as a network of one.
func (n *network) UnmarshalText(text []byte) error {
	prefix, err := netip.ParsePrefix(string(text))
	if ip, ipErr := netip.ParseAddr(string(text)); ipErr == nil {
		prefix, err = ip.Unmap().Prefix(ip.Unmap().BitLen())
	}
	if *n = network(prefix); err != nil {
		return fmt.Errorf("%q is not an IP address or a network such as 192.0.2.0/28", text)
	}
	return nil
}

type ports server.PortRange

func (p *ports) UnmarshalText(text []byte) error {
	from, to, _ := strings.Cut(string(text), "-")
	first, firstErr := strconv.ParseUint(strings.TrimSpace(from), 10, 16)
	last, lastErr := strconv.ParseUint(strings.TrimSpace(to), 10, 16)
	if firstErr != nil || lastErr != nil || first == 0 || first > last {
		return fmt.Errorf("%q is not a range of ports such as 20000-29999", text)
	}
	*p = ports{uint16(first), uint16(last)}
	return nil
}
