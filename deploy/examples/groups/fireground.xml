<?xml version="1.0" encoding="UTF-8"?>
<!-- A prearranged group: a call invites the members, and ends when nobody has talked for a while. -->
<group xmlns="urn:oma:xml:poc:list-service"
       xmlns:rl="urn:ietf:params:xml:ns:resource-lists"
       xmlns:cp="urn:ietf:params:xml:ns:common-policy"
       xmlns:gi="urn:3gpp:ns:mcpttGroupInfo:1.0"
       xmlns:floor="urn:mcptt:group:1">
  <list-service uri="sip:fireground@fire.example">
    <display-name>Fireground</display-name>
    <list>
      <entry uri="sip:engine7@fire.example">
        <rl:display-name>Engine 7</rl:display-name>
        <gi:user-priority>5</gi:user-priority>
      </entry>
      <entry uri="sip:medic2@fire.example">
        <rl:display-name>Medic 2</rl:display-name>
        <gi:user-priority>5</gi:user-priority>
      </entry>
      <entry uri="sip:ladder3@fire.example">
        <rl:display-name>Ladder 3</rl:display-name>
        <gi:user-priority>5</gi:user-priority>
      </entry>
      <entry uri="sip:chief@fire.example">
        <rl:display-name>Battalion chief</rl:display-name>
        <gi:user-priority>220</gi:user-priority>
      </entry>
      <entry uri="sip:dispatch@fire.example">
        <rl:display-name>Dispatch</rl:display-name>
        <gi:user-priority>250</gi:user-priority>
        <gi:participant-type>dispatcher</gi:participant-type>
      </entry>
      <entry uri="sip:scanner@fire.example">
        <rl:display-name>Station speaker</rl:display-name>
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
    <gi:on-network-invite-members>true</gi:on-network-invite-members>
    <gi:on-network-hang-timer>PT1M</gi:on-network-hang-timer>
    <gi:on-network-maximum-duration>PT12H</gi:on-network-maximum-duration>
    <gi:on-network-max-participant-count>50</gi:on-network-max-participant-count>
    <!-- The chief and dispatch are above this, so they can take the floor from a crew. -->
    <floor:preemptive-priority>200</floor:preemptive-priority>
    <floor:talk-time-limit>PT45S</floor:talk-time-limit>
  </list-service>
</group>
