<?xml version="1.0" encoding="UTF-8"?>
<!--
  For Fast DDS: this process takes its data over UDP, and not through shared memory. When a reader of shared
  memory is killed, those who write to it can stand still for a second, and a pilot must not.
  It changes nothing about discovery, or about which interfaces are used.
-->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="dcs_ros" is_default_profile="true">
    <rtps>
      <defaultUnicastLocatorList>
        <locator><udpv4/></locator>
      </defaultUnicastLocatorList>
    </rtps>
  </participant>
</profiles>
