// Package hss is just enough of an HSS for Kamailio's I-CSCF and S-CSCF. Every identity in its
// realm is a subscriber, with the same secrets and the same filter criteria.
package hss

import (
	"bytes"
	"crypto/md5"
	"crypto/rand"
	_ "embed"
	"encoding/binary"
	"fmt"
	"net"
	"strings"
	"sync"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"

	"github.com/talkburst/talkburst/sip"
)

// The subscribers' realm and secrets. The AKA values are text, because SIPp takes them so.
const (
	Realm    = "ims.test"
	Password = "secret"
	K        = "kkkkkkkkkkkkkkkk"
	OP       = "oooooooooooooooo"
)

const (
	host  = "127.0.0.10"
	scscf = "sip:127.0.0.13:5060"
)

// FilterCriteria send registrations and originating MCPTT requests to the application server.
//
//go:embed ifc.xml
var FilterCriteria string

// Server is a running stub.
type Server struct {
	listener net.Listener

	mu       sync.Mutex
	assigned map[string]bool // by IMPU
	sequence uint64
}

// Start listens for Diameter.
func Start() (*Server, error) {
	if err := dictionary(); err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", host+":3868")
	if err != nil {
		return nil, err
	}
	s := &Server{listener: listener, assigned: map[string]bool{}}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_, _ = diam.NewConn(conn, host, s, nil) // it never fails for a connection that is open
		}
	}()
	return s, nil
}

// Close stops listening.
func (s *Server) Close() error { return s.listener.Close() }

// ServeDIAM answers one request.
func (s *Server) ServeDIAM(conn diam.Conn, m *diam.Message) {
	answer := diam.NewMessage(m.Header.CommandCode, m.Header.CommandFlags&^diam.RequestFlag, m.Header.ApplicationID, m.Header.HopByHopID, m.Header.EndToEndID, m.Dictionary())
	answer.Header.HopByHopID, answer.Header.EndToEndID = m.Header.HopByHopID, m.Header.EndToEndID // NewMessage replaces a 0
	application := base(avp.VendorSpecificApplicationID,
		group(base(avp.VendorID, datatype.Unsigned32(vendor3GPP)), base(avp.AuthApplicationID, datatype.Unsigned32(applicationCx))))
	avps := []*diam.AVP{base(avp.OriginHost, datatype.DiameterIdentity(host)), base(avp.OriginRealm, datatype.DiameterIdentity(Realm))}
	switch {
	case m.Header.ApplicationID == applicationCx:
		answer.AddAVP(base(avp.SessionID, datatype.UTF8String(text(m.AVP, avp.SessionID))))
		avps = append(append(avps, application, base(avp.AuthSessionState, datatype.Enumerated(authSessionStateless))), s.answerCx(m)...)
	case m.Header.CommandCode == diam.CapabilitiesExchange:
		avps = append(avps, success(), base(avp.HostIPAddress, datatype.Address(net.ParseIP(host))), base(avp.VendorID, datatype.Unsigned32(vendor3GPP)),
			diam.NewAVP(avp.ProductName, 0, 0, datatype.UTF8String("hss-stub")), base(avp.SupportedVendorID, datatype.Unsigned32(vendor3GPP)), application)
	default:
		avps = append(avps, success())
	}
	for _, a := range avps {
		answer.AddAVP(a)
	}
	_, _ = answer.WriteTo(conn) // a node that has gone asks no more
}

func (s *Server) answerCx(m *diam.Message) []*diam.AVP {
	s.mu.Lock()
	defer s.mu.Unlock()
	impi, impu := text(m.AVP, avp.UserName), text(m.AVP, avpPublicIdentity)
	own, server := strings.TrimPrefix(impu, "sip:"), cx(avpServerName, datatype.UTF8String(scscf))
	user := base(avp.UserName, datatype.UTF8String(own))
	switch code := m.Header.CommandCode; {
	case !strings.HasSuffix(impu, "@"+Realm) || impi != "" && impi != own:
		return []*diam.AVP{experimental(resultUserUnknown)}
	case code == commandUserAuthorization:
		return []*diam.AVP{experimental(resultSubsequent), server}
	case code == commandMultimediaAuth:
		return []*diam.AVP{
			success(), user, cx(avpPublicIdentity, datatype.UTF8String(impu)), cx(avpNumberAuthItems, datatype.Unsigned32(1)),
			cx(avpAuthDataItem, group(append(s.challenge(text(m.AVP, avpAuthScheme), own), cx(avpItemNumber, datatype.Unsigned32(1)))...)),
		}
	case code == commandServerAssignment:
		s.assigned[impu] = true
		return []*diam.AVP{success(), user, cx(avpUserData, datatype.OctetString(profile(own, impu)))}
	case s.assigned[impu]:
		return []*diam.AVP{success(), server}
	}
	return []*diam.AVP{experimental(resultNotRegistered)}
}

// challenge returns an authentication item of the scheme that the S-CSCF has asked for.
func (s *Server) challenge(scheme, impi string) []*diam.AVP {
	named := cx(avpAuthScheme, datatype.UTF8String(scheme))
	switch scheme {
	case "Digest-AKAv1-MD5":
		random, v := s.vector()
		return []*diam.AVP{
			named, cx(avpAuthenticate, datatype.OctetString(append(random[:], v.AUTN[:]...))), cx(avpAuthorization, datatype.OctetString(v.RES[:])),
			cx(avpConfidentialityKey, datatype.OctetString(v.CK[:])), cx(avpIntegrityKey, datatype.OctetString(v.IK[:])),
		}
	case "SIP Digest":
		hash := fmt.Sprintf("%x", md5.Sum([]byte(impi+":"+Realm+":"+Password)))
		return []*diam.AVP{named, cx(avpDigestAuthenticate,
			group(base(avpDigestRealm, datatype.UTF8String(Realm)), base(avpDigestQoP, datatype.UTF8String("auth")), base(avpDigestHA1, datatype.UTF8String(hash))))}
	}
	return []*diam.AVP{named, cx(avpAuthenticate, datatype.OctetString(rand.Text()[:16])), cx(avpAuthorization, datatype.OctetString(Password))}
}

// vector draws until RES has no zero octet, at which SIPp would cut it short.
func (s *Server) vector() (random [16]byte, v sip.AKAVector) {
	s.sequence += 32
	sqn := [6]byte(binary.BigEndian.AppendUint64(nil, s.sequence)[2:])
	for bytes.IndexByte(v.RES[:], 0) >= 0 {
		_, _ = rand.Read(random[:]) // it never fails
		v = sip.AKAWithOP([16]byte([]byte(K)), [16]byte([]byte(OP))).Vector(random, sqn, [2]byte{'a', 'm'})
	}
	return random, v
}

func profile(impi, impu string) string {
	return `<?xml version="1.0" encoding="UTF-8"?><IMSSubscription><PrivateID>` + impi + `</PrivateID><ServiceProfile>` +
		`<PublicIdentity><BarringIndication>0</BarringIndication><Identity>` + impu + `</Identity></PublicIdentity>` +
		FilterCriteria + `</ServiceProfile></IMSSubscription>`
}
