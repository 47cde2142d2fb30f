package server

import (
	"crypto/tls"
	"log/slog"
	"net/netip"
	"time"

	floorserver "github.com/talkburst/talkburst/floor/server"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/sip"
)

// Config configures a Server. Listen, Identity and Users are needed; elsewhere zero selects the default.
type Config struct {
	Listen []sip.Listener
	// Identity is the public service identity. Its host is the digest realm.
	Identity string
	// Trusted holds the IMS core's addresses. P-Asserted-Identity and third-party REGISTER count only from there.
	Trusted []netip.Prefix
	// TLS is for tls:// listeners, and for the connections that the server makes. If it has ClientCAs,
	// the core counts as trusted only on a connection with a verified certificate.
	TLS *tls.Config
	// Digest lists the algorithms to offer, in order. The default is MD5 and SHA-256.
	Digest []sip.Algorithm
	// EntryPoint is a SIP URI with an IP address. If it is set, calls to the core's users go
	// there rather than to the S-CSCF that registered them.
	EntryPoint string
	// SessionExpires is the session interval (RFC 4028). The default is 30 minutes.
	SessionExpires time.Duration

	// MediaAddress carries voice and floor control. The default, and the choice for a client of
	// the other IP family, is the address that the client's SIP uses.
	MediaAddress netip.Addr
	// MediaPorts is the range that media ports are taken from. By default the system picks them.
	MediaPorts PortRange
	// MediaNetworks, if set, holds every address that media may be sent to.
	MediaNetworks []netip.Prefix
	// Multiplex makes the server's invitations offer the floor port that calls share. A client
	// whose own offer has mc_floor_ssrc gets that port in any case.
	Multiplex bool
	// MulticastHops is the time to live of multicast packets. The default is 16.
	MulticastHops uint8

	// Floor is for private calls. Each group has its own.
	Floor floorserver.Settings
	// AnswerTimeout is how long an invited client may take to answer. The default is 30 s.
	AnswerTimeout time.Duration
	// MaxPrivateDuration ends a private call. By default there is no limit.
	MaxPrivateDuration time.Duration
	// MaxEmergencyDuration is TNG2, which ends a group's emergency. By default there is no limit.
	MaxEmergencyDuration time.Duration
	ResourcePriority     session.ResourcePriority
	// ProtectPrivate refuses clear media in private calls.
	ProtectPrivate bool
	Limits         Limits

	// State is the file that keeps registrations and affiliations. By default they are lost on a restart.
	State string
	// Cluster, if set, makes this one of several nodes. They keep their state in etcd, and State is not used.
	Cluster *Cluster
	Tokens  Tokens
	Users   []User
	Groups  []Group
	Peers   []Peer

	// Events, if set, is told what happens. It is called from several goroutines, among them those
	// that decide on the floor, so it must neither block nor call the Server. With it the server
	// also counts messages for Totals, and keeps the last of each call for Messages.
	Events func(Event)

	Clock  session.Clock
	Tap    session.Tap
	Filter session.Filter
	Logger *slog.Logger
}

// Limits bound what one sender can use. Ten seconds' worth of requests may come at once.
type Limits struct {
	// Connections is for TCP and TLS together. The default is 20,000.
	Connections int
	// CallsPerUser counts those that the user has made or joined by itself, and is double for an urgent one. The default is 64.
	CallsPerUser int
	// RequestsPerUser and RequestsPerSource are a second, outside dialogs. The defaults are 200 and 2,000. The core is no source.
	RequestsPerUser, RequestsPerSource int
	// FailedLogins is a minute, for one user from one IP address, which may have ten times that in all. The default is 20.
	FailedLogins int
}

// Protection is what a group demands of its calls' media.
type Protection string

// The levels.
const (
	Optional Protection = "optional"
	// Required has voice and floor control protected between each client and the server.
	Required Protection = "required"
	// EndToEnd has voice under a key that the members have and the server lacks. Floor control is as for Required.
	EndToEnd Protection = "end_to_end"
)

// PortRange includes both of its ends.
type PortRange struct{ First, Last uint16 }

// Tokens says how the access tokens of service authorisation are verified.
type Tokens struct {
	// KeySet is a JSON Web Key Set. Without one, tokens are ignored.
	KeySet []byte
	// Issuer and Audience, if set, must match the token's claims.
	Issuer, Audience string
}

// User is one MCPTT user.
type User struct {
	// ID is the MCPTT ID. Its user part is the digest user name.
	ID string
	// Password lets the user register and call directly. Without one, only the IMS core can vouch for the user.
	Password string
	// PasswordMD5 and PasswordSHA256 stand in for it: see sip.Algorithm.Hash.
	PasswordMD5, PasswordSHA256 string
	// Key, if set, protects all the user's media without TLS. The client needs the same.
	Key session.Key
	// IMPUs are the user's identities in the IMS core, besides ID. They need no access token.
	IMPUs []string
	// Alias is sent in Floor Taken. Privacy keeps both it and the ID from other users.
	Alias   string
	Privacy bool
	// Priority is the highest floor priority in private calls.
	Priority uint8
	// Emergency allows emergency private calls.
	Emergency bool
	// MayForceAnswer allows Priv-Answer-Mode: Auto.
	MayForceAnswer bool
	// Strict selects the published standard's behaviour alone.
	Strict bool
}

// Group is one talk group.
type Group struct {
	ID string
	// Kind is session.Prearranged, which is the default, or session.Chat.
	Kind       session.Kind
	NoQueueing bool
	// Protection is Optional by default.
	Protection Protection
	// Codec, if set, is the only one allowed. Otherwise those who start a call settle it.
	Codec           sdp.Codec
	Floor           floorserver.Settings
	MaxParticipants int
	// MaxDuration is TNG3. By default there is no limit.
	MaxDuration time.Duration
	// RequiredTimeout is TNG1, the wait for required members. The default is 5 s.
	RequiredTimeout time.Duration
	// ProceedWithoutRequired starts the call when that wait fails. Otherwise it is abandoned.
	ProceedWithoutRequired bool
	// Multicast, if set, is where the group's calls are also sent: voice to its port, and floor control to the port two above.
	Multicast netip.AddrPort
	// Constituents makes this a temporary group, which joins these groups of this server or of its peers.
	// Its Members are then only those who belong to none of them.
	Constituents []string
	Members      []Member
}

// Peer is another MCPTT server.
type Peer struct {
	// ID is its public service identity.
	ID      string
	Address sip.Listener
	// Password is the same at both servers. Each proves itself to the other by digest.
	Password string
	// Key, if set, protects the media between the two without TLS. It is the same at both.
	Key session.Key
	// Groups are its groups that temporary groups here may join, and MayPatch the groups here that its own may.
	Groups, MayPatch []string
}

// Member is a user's place in a group.
type Member struct {
	User string
	// Priority is the highest floor priority that the member may ask for.
	Priority    uint8
	ReceiveOnly bool
	// Required makes a pre-arranged call wait for the member, if the member is affiliated.
	Required bool
	// Type is the participant type. A dispatcher may cancel queued requests and the emergencies of others, and patch groups.
	Type string
	// Emergency allows emergency calls, imminent peril calls and emergency alerts. ImminentPeril allows only the second.
	Emergency, ImminentPeril bool
	// NoMultiTalker keeps the member from joining in while others talk.
	NoMultiTalker bool
	// Withheld takes away single rights that the member would have otherwise.
	Withheld Rights
}

// Rights is a set of a member's rights.
type Rights uint16

// Every member has the first three, and Member.Emergency gives the others.
const (
	// MayStart is for a pre-arranged call, and MayJoin for a chat or a call that runs. Being invited takes neither.
	MayStart Rights = 1 << iota
	MayJoin
	// MayWatch allows a subscription to the list of participants.
	MayWatch
	MayDeclareEmergency
	MayDeclarePeril
	MayAlert
)

func (m Member) may(r Rights) bool {
	given := MayStart | MayJoin | MayWatch
	if m.Emergency {
		given |= MayDeclareEmergency | MayDeclarePeril | MayAlert
	} else if m.ImminentPeril {
		given |= MayDeclarePeril
	}
	return given&^m.Withheld&r != 0
}

// ConfigError is a mistake in a Config.
type ConfigError struct {
	// Path leads to the value, under the keys of the configuration file: "groups.0.members.2.user".
	Path string
	Err  error
}

func (e *ConfigError) Error() string { return e.Path + ": " + e.Err.Error() }

func (e *ConfigError) Unwrap() error { return e.Err }

// Validate returns every mistake as a *ConfigError, joined by errors.Join. It opens no socket or file.
func (c Config) Validate() error {
	_, err := newDirectory(c)
	return err
}
