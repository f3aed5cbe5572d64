<?xml version="1.0" encoding="UTF-8"?>
<!-- Nodes that start together can miss each other's first five announcements, and Fast DDS's next
     comes 3 s later. This bridges the gap. It is used only where the user has no profile. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="privkf" is_default_profile="true">
    <rtps>
      <builtin>
        <discovery_config>
          <initialAnnouncements>
            <count>30</count>
            <period><nanosec>100000000</nanosec></period>
          </initialAnnouncements>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
</profiles>
