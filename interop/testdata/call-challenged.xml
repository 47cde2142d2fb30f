<?xml version="1.0"?>
<!-- Calls the group directly, answers the challenge, wins the floor in the answer, and waits for the BYE. -->
<scenario name="call-challenged">
  <send retrans="500"><![CDATA[
INVITE sip:mcptt@[domain] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
Max-Forwards: 70
From: <sip:[service]@[domain]>;tag=[pid]
To: <sip:mcptt@[domain]>
Call-ID: [call_id]
CSeq: 1 INVITE
Contact: <sip:[service]@[local_ip]:[local_port]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
Accept-Contact: *;+g.3gpp.mcptt;require;explicit
P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
Supported: timer
Session-Expires: 1800
Content-Type: multipart/mixed;boundary=part
Content-Length: [len]

--part
Content-Type: application/sdp

v=0
o=- 1 1 IN IP4 [local_ip]
s=-
c=IN IP4 [local_ip]
t=0 0
m=audio [media_port] RTP/AVP 99
i=speech
a=rtpmap:99 AMR-WB/16000
m=application 6010 udp MCPTT
a=fmtp:MCPTT mc_queuing;mc_priority=200;mc_granted;mc_implicit_request

--part
Content-Type: application/vnd.3gpp.mcptt-info+xml

<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><session-type>prearranged</session-type>
<mcptt-request-uri type="Normal"><mcpttURI>sip:fire@example.org</mcpttURI></mcptt-request-uri></mcptt-Params></mcpttinfo>
--part--
]]></send>
  <recv response="401" auth="true"/>
  <send><![CDATA[
ACK sip:mcptt@[domain] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch-2];rport
Max-Forwards: 70
From: <sip:[service]@[domain]>;tag=[pid]
To: <sip:mcptt@[domain]>[peer_tag_param]
Call-ID: [call_id]
CSeq: 1 ACK
Content-Length: 0

]]></send>
  <send retrans="500"><![CDATA[
INVITE sip:mcptt@[domain] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
Max-Forwards: 70
From: <sip:[service]@[domain]>;tag=[pid]
To: <sip:mcptt@[domain]>
Call-ID: [call_id]
CSeq: 2 INVITE
Contact: <sip:[service]@[local_ip]:[local_port]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
Accept-Contact: *;+g.3gpp.mcptt;require;explicit
P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
Supported: timer
Session-Expires: 1800
[authentication CREDENTIALS]
Content-Type: multipart/mixed;boundary=part
Content-Length: [len]

--part
Content-Type: application/sdp

v=0
o=- 1 1 IN IP4 [local_ip]
s=-
c=IN IP4 [local_ip]
t=0 0
m=audio [media_port] RTP/AVP 99
i=speech
a=rtpmap:99 AMR-WB/16000
m=application 6010 udp MCPTT
a=fmtp:MCPTT mc_queuing;mc_priority=200;mc_granted;mc_implicit_request

--part
Content-Type: application/vnd.3gpp.mcptt-info+xml

<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><session-type>prearranged</session-type>
<mcptt-request-uri type="Normal"><mcpttURI>sip:fire@example.org</mcpttURI></mcptt-request-uri></mcptt-Params></mcpttinfo>
--part--
]]></send>
  <recv response="100" optional="true"/>
  <recv response="200" rrs="true">
    <action>
      <ereg regexp="mc_queuing;" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="mc_priority=[59];" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="mc_granted" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="mc_implicit_request" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="m=audio [0-9]+ RTP/AVP 99" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="isfocus" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="refresher=uac" search_in="msg" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send><![CDATA[
ACK [next_url] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
Max-Forwards: 70
From: <sip:[service]@[domain]>;tag=[pid]
[routes]
To: <sip:mcptt@[domain]>[peer_tag_param]
Call-ID: [call_id]
CSeq: 2 ACK
Content-Length: 0

]]></send>
  <recv request="BYE"/>
  <send><![CDATA[
SIP/2.0 200 OK
[last_Via:]
[last_Record-Route:]
[last_From:]
[last_To:]
[last_Call-ID:]
[last_CSeq:]
Contact: <sip:[service]@[local_ip]:[local_port]>
Content-Length: 0

]]></send>
  <Reference variables="seen"/>
</scenario>
