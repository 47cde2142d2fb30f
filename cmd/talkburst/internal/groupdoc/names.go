package groupdoc

import (
	"encoding/xml"
	"regexp"
)

const (
	listService  = "urn:oma:xml:poc:list-service"
	commonPolicy = "urn:ietf:params:xml:ns:common-policy"
	extensions   = "urn:oma:xml:xdm:extensions"
	groupInfo    = "urn:3gpp:ns:mcpttGroupInfo:1.0"

	mcpttEnabler = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
)

// known holds every name below.
var known []xml.Name

func define(space, local string) xml.Name {
	known = append(known, xml.Name{Space: space, Local: local})
	return known[len(known)-1]
}

// The elements that are read (TS 24.481 7.2.2).
var (
	elGroup       = define(listService, "group")
	elListService = define(listService, "list-service")
	elList        = define(listService, "list")
	elEntry       = define(listService, "entry")
	elExternal    = define(listService, "external")
	elEntryRef    = define(listService, "entry-ref")

	elServices   = define(extensions, "supported-services")
	elService    = define(extensions, "service")
	elGroupMedia = define(extensions, "group-media")
	elSpeech     = define(groupInfo, "mcptt-speech")

	elInviteMembers   = define(groupInfo, "on-network-invite-members")
	elDisabled        = define(groupInfo, "on-network-disabled")
	elPreconfigured   = define(groupInfo, "preconfigured-group-use-only")
	elTemporary       = define(groupInfo, "on-network-temporary")
	elRegrouped       = define(groupInfo, "on-network-regrouped")
	elMaxParticipants = define(groupInfo, "on-network-max-participant-count")
	elMinToStart      = define(groupInfo, "on-network-minimum-number-to-start")
	elMinAffiliated   = define(groupInfo, "on-network-minimum-number-of-affiliated-members")
	elRequiredTimeout = define(groupInfo, "on-network-timeout-for-acknowledgement-of-required-members")
	elRequiredAction  = define(groupInfo, "on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members")
	elMaxDuration     = define(groupInfo, "on-network-maximum-duration")
	elHangTimer       = define(groupInfo, "on-network-hang-timer")
	elGroupPriority   = define(groupInfo, "on-network-group-priority")
	elEncodings       = define(groupInfo, "preferred-voice-encodings")
	elEncoding        = define(groupInfo, "encoding")
	elCutIn           = define(groupInfo, "mcptt-on-network-audio-cut-in")
	elMultiTalker     = define(groupInfo, "multi-talker-control")
	elProtectMedia    = define(groupInfo, "protect-media")
	elProtectFloor    = define(groupInfo, "protect-floor-control-signalling")

	elUserPriority        = define(groupInfo, "user-priority")
	elParticipantType     = define(groupInfo, "participant-type")
	elRequired            = define(groupInfo, "on-network-required")
	elAffiliationRequired = define(groupInfo, "on-network-affiliation-to-group-required")
	elReceiveOnly         = define(groupInfo, "on-network-recvonly")
	elMultiTalkerAllowed  = define(groupInfo, "multi-talker-allowed")

	elRuleset         = define(commonPolicy, "ruleset")
	elRule            = define(commonPolicy, "rule")
	elConditions      = define(commonPolicy, "conditions")
	elActions         = define(commonPolicy, "actions")
	elTransformations = define(commonPolicy, "transformations")
	elIdentity        = define(commonPolicy, "identity")
	elOne             = define(commonPolicy, "one")
	elMany            = define(commonPolicy, "many")
	elExcept          = define(commonPolicy, "except")
	elIsListMember    = define(listService, "is-list-member")

	elInitiate        = define(listService, "allow-initiate-conference")
	elJoin            = define(listService, "join-handling")
	elEmergencyCall   = define(groupInfo, "allow-MCPTT-emergency-call")
	elImminentPeril   = define(groupInfo, "allow-imminent-peril-call")
	elEmergencyAlert  = define(groupInfo, "allow-MCPTT-emergency-alert")
	elConferenceState = define(groupInfo, "on-network-allow-conference-state")
)

// irrelevant matches the elements that say nothing about an on-network MCPTT call.
var irrelevant = regexp.MustCompile(`^(off-network-|mcvideo-|mcdata-|(display-name|owner|on-network-allow-getting-member-list)$)`)
