<?xml version="1.0" encoding="UTF-8"?>
<!-- A chat group: nobody is invited, and members come and go as they please. -->
<group xmlns="urn:oma:xml:poc:list-service"
       xmlns:cp="urn:ietf:params:xml:ns:common-policy"
       xmlns:gi="urn:3gpp:ns:mcpttGroupInfo:1.0">
  <list-service uri="sip:ops@fire.example">
    <display-name>Operations</display-name>
    <list>
      <entry uri="sip:engine7@fire.example">
        <gi:user-priority>5</gi:user-priority>
      </entry>
      <entry uri="sip:medic2@fire.example">
        <gi:user-priority>5</gi:user-priority>
      </entry>
      <entry uri="sip:ladder3@fire.example">
        <gi:user-priority>5</gi:user-priority>
      </entry>
      <entry uri="sip:chief@fire.example">
        <gi:user-priority>220</gi:user-priority>
      </entry>
      <entry uri="sip:dispatch@fire.example">
        <gi:user-priority>250</gi:user-priority>
        <gi:participant-type>dispatcher</gi:participant-type>
      </entry>
      <entry uri="sip:scanner@fire.example">
        <gi:on-network-recvonly/>
      </entry>
    </list>
    <cp:ruleset>
      <cp:rule id="command">
        <cp:conditions>
          <cp:identity>
            <cp:one id="sip:chief@fire.example"/>
            <cp:one id="sip:dispatch@fire.example"/>
          </cp:identity>
        </cp:conditions>
        <cp:actions>
          <gi:allow-MCPTT-emergency-call>true</gi:allow-MCPTT-emergency-call>
          <gi:allow-imminent-peril-call>true</gi:allow-imminent-peril-call>
        </cp:actions>
      </cp:rule>
      <cp:rule id="everyone">
        <cp:actions>
          <gi:allow-MCPTT-emergency-alert>true</gi:allow-MCPTT-emergency-alert>
        </cp:actions>
      </cp:rule>
    </cp:ruleset>
    <gi:on-network-invite-members>false</gi:on-network-invite-members>
  </list-service>
</group>
