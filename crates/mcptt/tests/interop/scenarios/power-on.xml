<?xml version="1.0" encoding="UTF-8"?>
<!-- [user] registers, asks for service, subscribes, affiliates to ops, and raises an alert there. -->
<scenario name="power-on">
  <send retrans="500"><![CDATA[
    REGISTER sip:[remote_ip]:[remote_port] SIP/2.0
    @register.part
    Content-Length: 0
  ]]></send>
  <recv response="401" auth="true"/>
  <send retrans="500"><![CDATA[
    REGISTER sip:[remote_ip]:[remote_port] SIP/2.0
    @register.part
    [authentication]
    Content-Length: 0
  ]]></send>
  <recv response="200"/>

  <send retrans="500"><![CDATA[
    @publish.part
    Event: poc-settings
    Content-Type: application/poc-settings+xml
    Content-Length: [len]

    <poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings"><entity id="urn:uuid:sipp">
    <am-settings><answer-mode>manual</answer-mode></am-settings></entity></poc-settings>
  ]]></send>
  <recv response="200">
    <action><ereg search_in="hdr" header="SIP-ETag:" regexp="[0-9a-z]+" check_it="true" assign_to="_"/></action>
  </recv>

  <send retrans="500"><![CDATA[
    SUBSCRIBE sip:mcptt@[remote_ip] SIP/2.0
    @hop.part
    From: <sip:[user]@fire.example>;tag=[pid]
    To: <sip:[user]@fire.example>
    CSeq: [cseq] SUBSCRIBE
    @contact.part
    o: presence
    Accept: application/pidf+xml
    Expires: 4294967295
    [authentication]
    Content-Length: 0
  ]]></send>
  <recv response="200"/>
  <recv request="NOTIFY"/>
  @notified.part

  <send retrans="500"><![CDATA[
    @publish.part
    Event: presence
    Content-Type: application/pidf+xml
    Content-Length: [len]

    <p:presence xmlns:p="urn:ietf:params:xml:ns:pidf" xmlns="urn:3gpp:ns:mcpttPresInfo:1.0"
    entity="sip:[user]@fire.example"><p:tuple id="urn:uuid:sipp"><p:status>
    <affiliation group="sip:ops@fire.example"/></p:status></p:tuple><p-id>first</p-id></p:presence>
  ]]></send>
  <recv response="200"/>
  <recv request="NOTIFY"/>
  @notified.part

  <send retrans="500"><![CDATA[
    MESSAGE sip:mcptt@[remote_ip] SIP/2.0
    @hop.part
    From: <sip:[user]@fire.example>;tag=[pid]
    To: <sip:mcptt@[remote_ip]>
    CSeq: [cseq] MESSAGE
    [authentication]
    Content-Type: application/vnd.3gpp.mcptt-info+xml
    Content-Length: [len]

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <mcptt-request-uri type="Normal"><mcpttURI>sip:ops@fire.example</mcpttURI></mcptt-request-uri>
    <alert-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></alert-ind></mcptt-Params></mcpttinfo>
  ]]></send>
  <recv response="200"/>
  <Reference variables="_"/>
</scenario>
