package groupdoc

import (
	"encoding/xml"
	"fmt"
	"slices"
	"strings"

	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/server"
	"github.com/talkburst/talkburst/sip"
)

var actions = []xml.Name{elInitiate, elJoin, elEmergencyCall, elImminentPeril, elEmergencyAlert, elConferenceState}

// rule gives rights to the members who meet all its conditions. No rule takes a right away (RFC 4745 10.2).
type rule struct {
	conditions []matcher
	allows     []xml.Name
}

// identity is a member's URI, in the forms that rules compare.
type identity struct{ id, domain string }

type matcher func(identity) bool

func anyOf(matchers []matcher) matcher {
	return func(who identity) bool {
		return slices.ContainsFunc(matchers, func(m matcher) bool { return m(who) })
	}
}

func (r *reader) rules(ruleset *element) (rules []rule) {
	for _, e := range ruleset.all(elRule) {
		next, granted := rule{conditions: r.conditions(r.one(e, elConditions))}, r.one(e, elActions)
		for _, name := range actions {
			if r.boolean(r.one(granted, name), false) {
				next.allows = append(next.allows, name)
			}
		}
		e.all(elTransformations)
		r.refuseOthers(e, "a rule holds only <conditions>, <actions> and <transformations>")
		rules = append(rules, next)
	}
	return rules
}

// refuseOthers fails the children that are left. One may be a limit under another name, without which a rule would hold for more members.
func (r *reader) refuseOthers(parent *element, why string) {
	for _, e := range parent.children {
		if !e.taken {
			r.fail(e, "%s, in the namespace %s", why, commonPolicy)
			e.dismiss()
		}
	}
}

func (r *reader) conditions(parent *element) (all []matcher) {
	if parent == nil {
		return nil
	}
	r.flag(r.one(parent, elIsListMember)) // only members are asked about
	for _, e := range parent.all(elIdentity) {
		all = append(all, r.identities(e))
	}
	for _, e := range parent.children {
		if !e.taken {
			r.warn(e, "the server cannot test this condition, so its rule gives no right")
			all = append(all, anyOf(nil))
			if _, near := resembles(e.name.Local); !near {
				e.dismiss()
			}
		}
	}
	return all
}

// identities reads an identity condition (RFC 4745 7.1).
func (r *reader) identities(parent *element) matcher {
	var alternatives []matcher
	for _, one := range parent.all(elOne) {
		alternatives = append(alternatives, r.hasID(one))
	}
	for _, many := range parent.all(elMany) {
		var exceptions []matcher
		for _, e := range many.all(elExcept) {
			if e.attributes["domain"] != "" {
				exceptions = append(exceptions, inDomain(e))
			}
			if e.attributes["domain"] == "" || e.attributes["id"] != "" {
				exceptions = append(exceptions, r.hasID(e))
			}
		}
		r.refuseOthers(many, "<many> holds only <except>")
		for name := range many.attributes {
			if name != "domain" && name != "xmlns" {
				r.fail(many, "it can have no other attribute than domain")
			}
		}
		_, limited := many.attributes["domain"]
		within, excepted := inDomain(many), anyOf(exceptions)
		alternatives = append(alternatives, func(who identity) bool { return (!limited || within(who)) && !excepted(who) })
	}
	return anyOf(alternatives)
}

func (r *reader) hasID(e *element) matcher {
	id := sip.Identity(e.attributes["id"])
	if id == "" {
		r.fail(e, "its id, %q, is not a URI such as sip:name@example.org", e.attributes["id"])
	}
	return func(who identity) bool { return who.id == id }
}

func inDomain(e *element) matcher {
	domain := e.attributes["domain"]
	return func(who identity) bool { return strings.EqualFold(who.domain, domain) }
}

func rightsOf(rules []rule, user string) map[xml.Name]bool {
	uri, _ := sip.ParseURI(user) // the server reports a member who is no user
	who, rights := identity{sip.Identity(user), uri.Host}, map[xml.Name]bool{}
	for _, rule := range rules {
		if !slices.ContainsFunc(rule.conditions, func(m matcher) bool { return !m(who) }) {
			for _, name := range rule.allows {
				rights[name] = true
			}
		}
	}
	return rights
}

// grant gives each member its rights, and never more than the rules do.
func (r *reader) grant(rules []rule, kind session.Kind, entries []*element, members []server.Member) {
	var idle []*element
	for i, entry := range entries {
		m := &members[i]
		may := rightsOf(rules, m.User)
		m.ImminentPeril, m.Emergency = may[elImminentPeril], may[elEmergencyCall] || may[elEmergencyAlert]
		rights := map[xml.Name]server.Rights{elInitiate: server.MayStart, elJoin: server.MayJoin, elConferenceState: server.MayWatch}
		if m.Emergency {
			rights[elEmergencyCall], rights[elEmergencyAlert], rights[elImminentPeril] = server.MayDeclareEmergency, server.MayAlert, server.MayDeclarePeril
		}
		for name, right := range rights {
			if !may[name] {
				m.Withheld |= right
			}
		}
		if !may[elJoin] && (kind == session.Chat || !may[elInitiate]) {
			idle = append(idle, entry)
		}
	}
	if idle != nil {
		r.warn(idle[0], "no rule lets %s start or join a call", names(idle))
	}
}

func names(entries []*element) string {
	if len(entries) == 1 {
		return entries[0].attributes["uri"]
	}
	return fmt.Sprintf("%s and %d more", entries[0].attributes["uri"], len(entries)-1)
}
