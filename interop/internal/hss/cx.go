package hss

import (
	"fmt"
	"strings"
	"sync"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"
)

// The numbers of the Cx interface (TS 29.229).
const (
	vendor3GPP    = 10415
	applicationCx = 16777216

	commandUserAuthorization = 300
	commandServerAssignment  = 301
	commandLocationInfo      = 302
	commandMultimediaAuth    = 303

	avpDigestRealm        = 104
	avpDigestQoP          = 110
	avpDigestHA1          = 121
	avpPublicIdentity     = 601
	avpServerName         = 602
	avpUserData           = 606
	avpNumberAuthItems    = 607
	avpAuthScheme         = 608
	avpAuthenticate       = 609
	avpAuthorization      = 610
	avpAuthDataItem       = 612
	avpItemNumber         = 613
	avpConfidentialityKey = 625
	avpIntegrityKey       = 626
	avpDigestAuthenticate = 635
	resultSubsequent      = 2002
	resultUserUnknown     = 5001
	resultNotRegistered   = 5003
	authSessionStateless  = 1
)

// dictionary adds the little of Cx that the stub reads. go-diameter has none of it.
var dictionary = sync.OnceValue(func() error {
	text := fmt.Sprintf(`<diameter><application id="%d" type="auth" name="Cx"><vendor id="%d" name="TGPP"/>`, applicationCx, vendor3GPP)
	for code := commandUserAuthorization; code <= commandMultimediaAuth; code++ {
		const rule = `<rule avp="Session-Id" required="true" max="1"/>`
		text += fmt.Sprintf(`<command code="%d" short="C%[1]d" name="C%[1]d"><request>%s</request><answer>%[2]s</answer></command>`, code, rule)
	}
	for code, kind := range map[int]string{avpPublicIdentity: "UTF8String", avpAuthScheme: "UTF8String", avpAuthDataItem: "Grouped"} {
		text += fmt.Sprintf(`<avp name="Cx%d" code="%[1]d" must="M,V" vendor-id="%d"><data type="%s"/></avp>`, code, vendor3GPP, kind)
	}
	return dict.Default.Load(strings.NewReader(text + `</application></diameter>`))
})

func base(code uint32, value datatype.Type) *diam.AVP { return diam.NewAVP(code, avp.Mbit, 0, value) }

func cx(code uint32, value datatype.Type) *diam.AVP {
	return diam.NewAVP(code, avp.Mbit|avp.Vbit, vendor3GPP, value)
}

func group(members ...*diam.AVP) datatype.Type { return &diam.GroupedAVP{AVP: members} }

func success() *diam.AVP { return base(avp.ResultCode, datatype.Unsigned32(diam.Success)) }

func experimental(code uint32) *diam.AVP {
	return base(avp.ExperimentalResult, group(base(avp.VendorID, datatype.Unsigned32(vendor3GPP)), base(avp.ExperimentalResultCode, datatype.Unsigned32(code))))
}

// text returns the first AVP of that code, in groups too, or "".
func text(avps []*diam.AVP, code uint32) string {
	for _, a := range avps {
		if a.Code == code {
			return string(a.Data.Serialize())
		}
		if g, ok := a.Data.(*diam.GroupedAVP); ok && text(g.AVP, code) != "" {
			return text(g.AVP, code)
		}
	}
	return ""
}
